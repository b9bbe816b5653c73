/* A gateway over POSIX sockets: posix_example HOST PORT [COUNT [PAUSE_S]]. It asks COUNT times (1) on one
 * connection, and reads a key from RISMASK_API_KEY. */

#define _POSIX_C_SOURCE 200809L

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "posix_sockets.h"
#include "rismask.h"

enum { NUM_CELLS = 64 };

/* `*handle` is the kept connection, or -1. The service closes one that was idle, so that gets a second try. */
static rismask_status ask(const char *host, const char *port, const rismask_connection *connection,
                          const rismask_request *request, uint8_t *frame, size_t capacity, rismask_answer *answer) {
    int *handle = connection->context;
    for (;;) {
        const bool kept = *handle >= 0;
        if (!kept && (*handle = connect_to(host, port, 30)) < 0) {
            snprintf(answer->message, sizeof answer->message, "cannot connect to %s:%s", host, port);
            return RISMASK_SEND_FAILED;
        }
        const rismask_status status = rismask_optimize(connection, request, frame, capacity, answer);
        if (!answer->reusable) {
            close(*handle);
            *handle = -1;
        }
        if (!(kept && answer->closed)) return status;
    }
}

int main(int argc, char **argv) {
    if (argc < 3 || argc > 5) {
        fprintf(stderr, "usage: %s HOST PORT [COUNT [PAUSE_S]]\n", argv[0]);
        return 2;
    }
    const int count = argc > 3 ? atoi(argv[3]) : 1, pause_s = argc > 4 ? atoi(argv[4]) : 0;
    signal(SIGPIPE, SIG_IGN);
    int handle = -1;
    char host[300];
    snprintf(host, sizeof host, strchr(argv[1], ':') ? "[%s]:%s" : "%s:%s", argv[1], argv[2]);
    const rismask_connection connection = {
        .send = send_bytes,
        .receive = receive_bytes,
        .context = &handle,
        .host = host,
        .api_key = getenv("RISMASK_API_KEY"),
    };

    /* Your radio's estimate goes here: I and Q of each cell's path. */
    int16_t iq[NUM_CELLS][2];
    for (int cell = 0; cell < NUM_CELLS; cell++) {
        iq[cell][0] = (int16_t)(cell * 37 % 201 - 100);
        iq[cell][1] = (int16_t)(cell * 91 % 199 - 99);
    }
    const rismask_request request = {.iq = iq, .dtype = RISMASK_INT16, .num_cells = NUM_CELLS};
    uint8_t frame[(NUM_CELLS + 7) / 8];
    rismask_answer answer;
    for (int round = 0; round < count; round++) {
        if (round && pause_s > 0) sleep((unsigned)pause_s);
        const rismask_status status = ask(argv[1], argv[2], &connection, &request, frame, sizeof frame, &answer);
        if (status != RISMASK_OK) {
            fprintf(stderr, "%s: %s\n", rismask_status_text(status), answer.message);
            return 1;
        }
        for (size_t i = 0; i < answer.frame_size; i++) printf("%02X", frame[i]);
        printf(" %.2f dB%s\n", answer.power_db, answer.optimal ? ", optimal" : "");
    }
    if (handle >= 0) close(handle);
    return 0;
}
