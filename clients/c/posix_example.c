/* A gateway over POSIX sockets: posix_example HOST PORT. It reads a key from RISMASK_API_KEY. */

#define _POSIX_C_SOURCE 200809L

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

#include "rismask.h"

enum { NUM_CELLS = 64 };

static long send_bytes(void *socket, const uint8_t *data, size_t size) {
    ssize_t sent;
    while ((sent = send(*(int *)socket, data, size, 0)) < 0 && errno == EINTR) {}
    return (long)sent;
}

static long receive_bytes(void *socket, uint8_t *data, size_t size) {
    ssize_t received;
    while ((received = recv(*(int *)socket, data, size, 0)) < 0 && errno == EINTR) {}
    return (long)received;
}

static int connect_to(const char *host, const char *port) {
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    const struct timeval patience = {.tv_sec = 30};
    const int on = 1;
    struct addrinfo *addresses;
    int handle = -1;
    if (getaddrinfo(host, port, &hints, &addresses)) return -1;
    for (const struct addrinfo *at = addresses; at && handle < 0; at = at->ai_next) {
        if ((handle = socket(at->ai_family, at->ai_socktype, at->ai_protocol)) < 0) continue;
        /* The request goes in a few pieces, and Nagle's algorithm would hold the last for 40 ms. */
        setsockopt(handle, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        setsockopt(handle, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
        setsockopt(handle, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
        if (connect(handle, at->ai_addr, at->ai_addrlen)) {
            close(handle);
            handle = -1;
        }
    }
    freeaddrinfo(addresses);
    return handle;
}

int main(int argc, char **argv) {
    if (argc != 3) {
        fprintf(stderr, "usage: %s HOST PORT\n", argv[0]);
        return 2;
    }
    signal(SIGPIPE, SIG_IGN);
    int handle = connect_to(argv[1], argv[2]);
    if (handle < 0) {
        fprintf(stderr, "cannot connect to %s:%s\n", argv[1], argv[2]);
        return 1;
    }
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
    const rismask_status status = rismask_optimize(&connection, &request, frame, sizeof frame, &answer);
    close(handle);

    if (status != RISMASK_OK) {
        fprintf(stderr, "%s: %s\n", rismask_status_text(status), answer.message);
        return 1;
    }
    for (size_t i = 0; i < answer.frame_size; i++) printf("%02X", frame[i]);
    printf(" %.2f dB%s\n", answer.power_db, answer.optimal ? ", optimal" : "");
    return 0;
}
