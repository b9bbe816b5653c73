/* A client of the rismask service for firmware. C99, no heap, no state between calls. */

#ifndef RISMASK_H
#define RISMASK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* An open connection. Both functions block, and give how many bytes they moved, which may be fewer than
 * `size`. They give 0 once the connection is closed, and less than 0 on an error or a timeout. */
typedef struct {
    long (*send)(void *context, const uint8_t *data, size_t size);
    long (*receive)(void *context, uint8_t *data, size_t size);
    void *context;
    const char *host;    /* for the Host header, as "10.0.0.5:8000" */
    const char *api_key; /* or NULL */
    const char *prefix;  /* a proxy's path, as "/ris", or NULL */
} rismask_connection;

typedef enum {
    RISMASK_INT16,     /* I and Q are int16_t */
    RISMASK_COMPLEX64, /* float */
    RISMASK_COMPLEX128 /* a double of 8 bytes */
} rismask_dtype;

typedef struct {
    const void *iq; /* [num_cells + direct][columns][I, Q], in this processor's byte order */
    rismask_dtype dtype;
    size_t num_cells;
    size_t columns;      /* pairs of antennas; 0 counts as 1 */
    bool direct;         /* whether one more row at the end is the direct path */
    const char *options; /* more of the query, as "certificate=none&invert=true", or NULL */
} rismask_request;

typedef struct {
    size_t frame_size; /* bytes in the frame, also if they did not fit */
    double power_db;   /* if has_power */
    double gap_db;     /* if has_gap: no mask is better by more than this */
    bool has_power;
    bool has_gap;
    bool optimal;
    bool reusable; /* whether the connection can take another request; if not, close it */
    int http_status;
    unsigned retry_after_s; /* with a 429 or 503 */
    char message[160];      /* the start of the service's error or warnings, or why no answer came */
    bool closed;            /* the connection ended before an answer began: connect and ask again */
} rismask_answer;

typedef enum {
    RISMASK_OK,
    RISMASK_BAD_ARGUMENT,   /* nothing was sent */
    RISMASK_SEND_FAILED,
    RISMASK_RECEIVE_FAILED, /* also for an answer that was cut short */
    RISMASK_BAD_ANSWER,     /* what answered is not the service */
    RISMASK_REFUSED,        /* see http_status and message */
    RISMASK_FRAME_TOO_SMALL, /* see frame_size */
    RISMASK_STATE_TOO_SMALL
} rismask_status;

/* Asks for the best mask. Cell 0 is the top bit of frame[0]. Use `frame` only after RISMASK_OK. */
rismask_status rismask_optimize(const rismask_connection *connection, const rismask_request *request,
                                uint8_t *frame, size_t capacity, rismask_answer *answer);

/* Following a moving receiver. A state is text of at most RISMASK_STATE_SIZE bytes with its final zero. For 256
 * cells of 1 bit, 12,000 bytes hold any state. */
#define RISMASK_STATE_SIZE 32001

typedef struct {
    const char *setup; /* a JSON object with "scene", and any of the route's other fields but "count" */
    size_t num_cells;
    const char *state; /* the last answer's; NULL or empty at first */
    double power_db;   /* the reading of the last answer's frame; NAN if it was lost */
} rismask_follow_request;

typedef struct {
    uint8_t *frame;
    size_t frame_capacity;
    char *state; /* not the request's own buffer, so that a failed call can be repeated */
    size_t state_capacity;
    /* These are filled in. */
    double direction[3]; /* if has_direction: a unit vector from the surface's centre */
    bool has_direction;
    bool locked;
} rismask_follow_step;

/* Asks for the next mask. Use `step` only after RISMASK_OK. */
rismask_status rismask_follow(const rismask_connection *connection, const rismask_follow_request *request,
                              rismask_follow_step *step, rismask_answer *answer);

/* An installed surface. rismask_gateway.h has the whole loop around this call. */
#define RISMASK_MOST_MASKS 64 /* of one step */

typedef struct {
    uint32_t id;
    uint64_t time_ms; /* Unix time, on the service's clock */
} rismask_shown;

typedef struct {
    const char *name; /* as it was registered, in UTF-8 */
    size_t num_cells;
    const rismask_shown *shown; /* the masks that were set since the last answer */
    size_t num_shown;
} rismask_step_request;

typedef struct {
    uint8_t *frames; /* `count` frames of answer.frame_size bytes, and then that of the best mask */
    size_t capacity; /* room for RISMASK_MOST_MASKS + 1 frames holds any step */
    /* These are filled in. */
    size_t count;
    uint32_t first_id; /* the others count up from it */
    uint32_t hold_ms[RISMASK_MOST_MASKS];
    int16_t index[RISMASK_MOST_MASKS + 1]; /* of each frame in the codebook, or -1 if there is none */
    uint64_t time_ms;                      /* the service's clock as it answered */
} rismask_masks;

/* Asks for the next masks. Use `masks` only after RISMASK_OK. */
rismask_status rismask_step(const rismask_connection *connection, const rismask_step_request *request,
                            rismask_masks *masks, rismask_answer *answer);

const char *rismask_status_text(rismask_status status);

#ifdef __cplusplus
}
#endif

#endif
