#include "rismask_gateway.h"

#include <string.h>

enum {
    GRACE_MS = 1000, /* for so long after its hold, the service takes a step's last mask to stay on */
    RETRY_MS = 500,
    RENEW_MS = 10000, /* in an outage the best mask is set again after this, in case the board lost its power */
    SAVE_MS = 30000,  /* between two saves while it is served, since flash wears out */
    TRIES_TO_SET = 3
};

static uint32_t now_ms(const rismask_gateway *gateway) { return gateway->ticks_ms(gateway->connection.context); }

static bool show(const rismask_gateway *gateway, const uint8_t *frame, int index) {
    for (int tries = 0; tries < TRIES_TO_SET; tries++)
        if (gateway->show(gateway->connection.context, frame, index)) return true;
    return false;
}

static void save(rismask_gateway *gateway, bool at_once) {
    if (!gateway->save || !gateway->is_unsaved) return;
    if (!at_once && gateway->has_saved && now_ms(gateway) - gateway->saved_ms < SAVE_MS) return;
    gateway->is_unsaved = !gateway->save(gateway->connection.context, gateway->best, gateway->best_index);
    gateway->has_saved = true;
    gateway->saved_ms = now_ms(gateway);
}

static bool show_best(rismask_gateway *gateway) {
    const bool is_shown = gateway->has_best && show(gateway, gateway->best, gateway->best_index);
    save(gateway, true);
    return is_shown;
}

static void disconnect(rismask_gateway *gateway) {
    if (gateway->is_connected) gateway->disconnect(gateway->connection.context);
    gateway->is_connected = false;
}

/* The service closes a connection that was idle, so a kept one gets a second try. */
static rismask_status ask(rismask_gateway *gateway, rismask_answer *answer) {
    const rismask_step_request request = {gateway->name, gateway->num_cells, gateway->shown, gateway->num_shown};
    for (;;) {
        const bool kept = gateway->is_connected;
        if (!kept && !(gateway->is_connected = gateway->connect(gateway->connection.context))) {
            memset(answer, 0, sizeof *answer);
            strcpy(answer->message, "cannot connect");
            return RISMASK_SEND_FAILED;
        }
        const rismask_status status = rismask_step(&gateway->connection, &request, &gateway->masks, answer);
        if (!answer->reusable) disconnect(gateway);
        if (status == RISMASK_OK && answer->frame_size != gateway->frame_size) return RISMASK_BAD_ANSWER;
        if (!(kept && answer->closed)) return status;
    }
}

static void keep_best(rismask_gateway *gateway) {
    const uint8_t *best = gateway->masks.frames + gateway->masks.count * gateway->frame_size;
    const int index = gateway->masks.index[gateway->masks.count];
    gateway->is_unsaved |= !gateway->has_best || index != gateway->best_index || memcmp(best, gateway->best, gateway->frame_size);
    memcpy(gateway->best, best, gateway->frame_size);
    gateway->best_index = index;
    gateway->has_best = true;
}

/* Each mask's time is the service's at its answer, and the ticks since. */
static void show_masks(rismask_gateway *gateway, uint32_t answered_ms) {
    const rismask_masks *masks = &gateway->masks;
    for (gateway->num_shown = 0; gateway->num_shown < masks->count;) {
        const size_t i = gateway->num_shown;
        if (!show(gateway, masks->frames + i * gateway->frame_size, masks->index[i])) {
            gateway->sleep_ms(gateway->connection.context, RETRY_MS);
            return;
        }
        const uint32_t shown_ms = now_ms(gateway);
        gateway->shown[gateway->num_shown++] = (rismask_shown){masks->first_id + (uint32_t)i, masks->time_ms + (uint32_t)(shown_ms - answered_ms)};
        save(gateway, false);
        /* One more, since holds are cut to whole milliseconds and none may fall short of min_hold_s. */
        const uint32_t held_ms = now_ms(gateway) - shown_ms;
        if (held_ms <= masks->hold_ms[i]) gateway->sleep_ms(gateway->connection.context, masks->hold_ms[i] - held_ms + 1);
    }
}

rismask_status rismask_gateway_turn(rismask_gateway *gateway, rismask_answer *answer) {
    if (!gateway || !answer || !gateway->best || !gateway->connect || !gateway->disconnect || !gateway->show ||
        !gateway->ticks_ms || !gateway->sleep_ms)
        return RISMASK_BAD_ARGUMENT;
    if (!gateway->is_started) gateway->due_ms = now_ms(gateway);
    gateway->is_started = true;
    const rismask_status status = ask(gateway, answer);
    if (status == RISMASK_OK) {
        const uint32_t answered_ms = now_ms(gateway);
        keep_best(gateway);
        show_masks(gateway, answered_ms);
        gateway->due_ms = now_ms(gateway) + GRACE_MS;
        return status;
    }
    /* The difference is right also where the ticks wrap. */
    if (now_ms(gateway) - gateway->due_ms < UINT32_MAX / 2)
        gateway->due_ms = now_ms(gateway) + (show_best(gateway) ? RENEW_MS : 0);
    gateway->sleep_ms(gateway->connection.context, RETRY_MS);
    return status;
}

bool rismask_gateway_stop(rismask_gateway *gateway) {
    const bool is_shown = show_best(gateway);
    disconnect(gateway);
    return is_shown;
}
