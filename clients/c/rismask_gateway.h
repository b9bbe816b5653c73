/* The loop that runs an installed surface for good. C99 and no heap. It needs no time of day. */

#ifndef RISMASK_GATEWAY_H
#define RISMASK_GATEWAY_H

#include "rismask.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    /* Its functions should give up after about a second, since the board keeps its last mask until then. */
    rismask_connection connection;
    const char *name;
    size_t num_cells, frame_size; /* a frame's bytes */
    rismask_masks masks;          /* set its frames and their capacity */

    /* The mask for times with no service. Before the first turn, fill these from what `save` has stored. */
    uint8_t *best;
    int best_index;
    bool has_best;

    /* Each gets connection.context. An index is the mask's place in the codebook, or -1. */
    bool (*connect)(void *context);
    void (*disconnect)(void *context);
    bool (*show)(void *context, const uint8_t *frame, int index); /* false if the board did not take it */
    bool (*save)(void *context, const uint8_t *frame, int index); /* to memory that outlasts a power cut; or NULL */
    uint32_t (*ticks_ms)(void *context);                          /* from any start, and it may wrap */
    void (*sleep_ms)(void *context, uint32_t duration_ms);

    /* The loop's own, which start as zeros. */
    rismask_shown shown[RISMASK_MOST_MASKS];
    size_t num_shown;
    uint32_t due_ms, saved_ms;
    bool is_started, is_connected, is_unsaved, has_saved;
} rismask_gateway;

/* Asks for one step, and shows its masks. Call it again and again, whatever it gives. If there is no answer, it
 * shows the best mask and waits half a second. A mask that `show` refuses three times ends the step. */
rismask_status rismask_gateway_turn(rismask_gateway *gateway, rismask_answer *answer);

/* Shows and saves the best mask, and closes the connection. Call it before you stop. False if no mask was shown. */
bool rismask_gateway_stop(rismask_gateway *gateway);

#ifdef __cplusplus
}
#endif

#endif
