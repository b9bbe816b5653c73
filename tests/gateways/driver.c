/* Runs the client once, with its connection on standard input, which is a socket.
 *
 *   driver IQ_FILE DTYPE CELLS COLUMNS DIRECT OPTIONS CAPACITY PIECE SENDS RECEIVES [KEY]
 *
 * Each call moves at most PIECE bytes, and fails once SENDS or RECEIVES bytes have gone. The buffers are on the
 * heap and of the exact size, so that the sanitizer sees any step past them. */

#define _POSIX_C_SOURCE 200809L

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "rismask.h"

static size_t piece, sends, receives;

static size_t least(size_t a, size_t b) { return a < b ? a : b; }

static long send_bytes(void *context, const uint8_t *data, size_t size) {
    (void)context;
    long sent = sends ? write(0, data, least(least(size, piece), sends)) : -1;
    if (sent > 0) sends -= (size_t)sent;
    return sent;
}

static long receive_bytes(void *context, uint8_t *data, size_t size) {
    (void)context;
    long received = receives ? read(0, data, least(least(size, piece), receives)) : -1;
    if (received > 0) receives -= (size_t)received;
    return received;
}

int main(int argc, char **argv) {
    signal(SIGPIPE, SIG_IGN);
    FILE *file = fopen(argv[1], "rb");
    fseek(file, 0, SEEK_END);
    size_t size = (size_t)ftell(file), capacity = strtoul(argv[7], NULL, 10);
    rewind(file);
    uint8_t *iq = malloc(size), *frame = malloc(capacity);
    if (fread(iq, 1, size, file) != size) return 2;
    fclose(file);
    piece = strtoul(argv[8], NULL, 10);
    sends = strtoul(argv[9], NULL, 10);
    receives = strtoul(argv[10], NULL, 10);
    const rismask_connection connection = {send_bytes, receive_bytes, NULL, "localhost", argc > 11 ? argv[11] : NULL, NULL};
    const rismask_request request = {
        iq, (rismask_dtype)atoi(argv[2]), strtoul(argv[3], NULL, 10), strtoul(argv[4], NULL, 10), atoi(argv[5]), argv[6]};
    rismask_answer answer;
    const rismask_status status = rismask_optimize(&connection, &request, frame, capacity, &answer);
    printf("%s\n%d\n%zu\n%.12g\n%.12g\n%d\n%d\n%u\n", rismask_status_text(status), answer.http_status, answer.frame_size,
           answer.power_db, answer.gap_db, answer.optimal, answer.reusable, answer.retry_after_s);
    for (size_t i = 0; status == RISMASK_OK && i < answer.frame_size; i++) printf("%02X", frame[i]);
    printf("\n%s\n", answer.message);
    free(iq);
    free(frame);
    return 0;
}
