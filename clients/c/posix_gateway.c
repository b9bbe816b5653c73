/* An installed surface's gateway: posix_gateway HOST PORT NAME FILE. It prints each frame in place of setting a
 * board of 256 cells, keeps the best one in FILE, and reads a key from RISMASK_API_KEY. */

#define _POSIX_C_SOURCE 200809L

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "posix_sockets.h"
#include "rismask_gateway.h"

enum { NUM_CELLS = 256, FRAME_SIZE = NUM_CELLS / 8 };

typedef struct {
    int handle; /* first, so that this is also the sockets' context */
    const char *host, *port, *path;
} site;

static volatile sig_atomic_t is_stopped;

static void stop(int number) { is_stopped = number; }

static bool open_link(void *context) {
    site *own = context;
    return (own->handle = connect_to(own->host, own->port, 1)) >= 0;
}

static void close_link(void *context) { close(((site *)context)->handle); }

/* Your board's driver goes here. */
static bool show(void *context, const uint8_t *frame, int index) {
    (void)context;
    for (int i = 0; i < FRAME_SIZE; i++) printf("%02X", frame[i]);
    return printf(" %d\n", index) > 0 && !fflush(stdout);
}

/* By way of a second file, so that a power cut leaves the old one whole. */
static bool save(void *context, const uint8_t *frame, int index) {
    const char *path = ((site *)context)->path;
    char draft[4096];
    FILE *file = snprintf(draft, sizeof draft, "%s.part", path) < (int)sizeof draft ? fopen(draft, "wb") : NULL;
    if (!file) return false;
    const bool is_whole = fwrite(frame, FRAME_SIZE, 1, file) && fwrite(&index, sizeof index, 1, file) &&
                          !fflush(file) && !fsync(fileno(file));
    return !fclose(file) && is_whole && !rename(draft, path);
}

static uint32_t ticks_ms(void *context) {
    struct timespec now;
    (void)context;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000 + (uint32_t)(now.tv_nsec / 1000000);
}

static void sleep_ms(void *context, uint32_t duration_ms) {
    const struct timespec duration = {duration_ms / 1000, duration_ms % 1000 * 1000000L};
    (void)context;
    nanosleep(&duration, NULL);
}

int main(int argc, char **argv) {
    if (argc != 5) {
        fprintf(stderr, "usage: %s HOST PORT NAME FILE\n", argv[0]);
        return 2;
    }
    const struct sigaction stopping = {.sa_handler = stop};
    sigaction(SIGINT, &stopping, NULL);
    sigaction(SIGTERM, &stopping, NULL);
    signal(SIGPIPE, SIG_IGN);
    char host[300];
    snprintf(host, sizeof host, strchr(argv[1], ':') ? "[%s]:%s" : "%s:%s", argv[1], argv[2]);

    static uint8_t frames[(RISMASK_MOST_MASKS + 1) * FRAME_SIZE], best[FRAME_SIZE];
    site own = {-1, argv[1], argv[2], argv[4]};
    rismask_gateway gateway = {
        .connection = {send_bytes, receive_bytes, &own, host, getenv("RISMASK_API_KEY"), NULL},
        .name = argv[3], .num_cells = NUM_CELLS, .frame_size = FRAME_SIZE,
        .masks = {.frames = frames, .capacity = sizeof frames}, .best = best,
        .connect = open_link, .disconnect = close_link, .show = show, .save = save,
        .ticks_ms = ticks_ms, .sleep_ms = sleep_ms,
    };
    FILE *file = fopen(own.path, "rb");
    gateway.has_best = file && fread(best, sizeof best, 1, file) && fread(&gateway.best_index, sizeof(int), 1, file);
    if (file) fclose(file);

    for (rismask_status before = RISMASK_OK; !is_stopped;) {
        rismask_answer answer;
        const rismask_status status = rismask_gateway_turn(&gateway, &answer);
        if (status != before) fprintf(stderr, "%s %s\n", rismask_status_text(status), answer.message);
        before = status;
    }
    return !rismask_gateway_stop(&gateway);
}
