/* A connection over POSIX sockets, for the examples. Its context points to the socket's handle. */

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

static long send_bytes(void *socket, const uint8_t *data, size_t size) {
    ssize_t sent;
    while ((sent = send(*(int *)socket, data, size, 0)) < 0 && errno == EINTR) {}
    return (long)sent;
}

static long receive_bytes(void *socket, uint8_t *data, size_t size) {
    ssize_t received;
    while ((received = recv(*(int *)socket, data, size, 0)) < 0 && errno == EINTR) {}
    return received < 0 && errno == ECONNRESET ? 0 : (long)received;
}

static int connect_to(const char *host, const char *port, int patience_s) {
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    const struct timeval patience = {.tv_sec = patience_s};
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
