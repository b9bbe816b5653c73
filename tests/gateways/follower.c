/* Follows over the socket SOCKET: follower SOCKET SETUP CELLS FRAME_CAPACITY STATE_CAPACITY. It prints each step,
 * and reads that frame's power from standard input. The buffers are of the exact size, for the sanitizer. */

#define _POSIX_C_SOURCE 200809L

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "rismask.h"

static long send_bytes(void *socket, const uint8_t *data, size_t size) { return write(*(int *)socket, data, size); }

static long receive_bytes(void *socket, uint8_t *data, size_t size) { return read(*(int *)socket, data, size); }

int main(int argc, char **argv) {
    if (argc != 6) return 2;
    int socket = atoi(argv[1]);
    const rismask_connection connection = {send_bytes, receive_bytes, &socket, "localhost", NULL, NULL};
    rismask_follow_request request = {.setup = argv[2], .num_cells = strtoul(argv[3], NULL, 10)};
    rismask_follow_step step = {.frame_capacity = strtoul(argv[4], NULL, 10), .state_capacity = strtoul(argv[5], NULL, 10)};
    char *states[] = {malloc(step.state_capacity), malloc(step.state_capacity)};
    step.frame = malloc(step.frame_capacity);
    for (int turn = 0;; turn ^= 1) {
        rismask_answer answer;
        step.state = states[turn];
        const rismask_status status = rismask_follow(&connection, &request, &step, &answer);
        printf("%s|%s|%d|", rismask_status_text(status), answer.message, step.locked);
        for (int axis = 0; step.has_direction && axis < 3; axis++) printf("%.9f ", step.direction[axis]);
        printf("|");
        for (size_t i = 0; status == RISMASK_OK && i < answer.frame_size; i++) printf("%02X", step.frame[i]);
        printf("\n");
        fflush(stdout);
        if (status != RISMASK_OK || scanf("%lf", &request.power_db) != 1) break;
        request.state = step.state;
    }
    free(states[0]);
    free(states[1]);
    free(step.frame);
    return 0;
}
