#include "rismask.h"

#include <string.h>

enum { BUFFER_SIZE = 128, LINE_SIZE = 192, READING_SIZE = 16, MOST_HEADER_LINES = 400, CLOSED = -1, FAILED = -2 };

/* So that an endless answer cannot hold the firmware. The largest frame has 131,072 bytes. */
#define MOST_BODY_BYTES 0x40000UL

/* One buffer serves the request and then the answer. */
typedef struct {
    const rismask_connection *connection;
    uint8_t buffer[BUFFER_SIZE];
    size_t start, end;
    bool failed, heard, closed, in_list;
} stream;

typedef struct {
    unsigned long length, num_cells, frame_size, count, num_holds, num_indices;
    bool has_length, chunked, closes;
} headers;

typedef struct {
    uint8_t *frame;
    size_t capacity;
    rismask_answer *answer;
    rismask_follow_step *step; /* or NULL */
    rismask_masks *masks;      /* or NULL */
    unsigned long size, frame_size;
    size_t matched, written;
    bool escaped, ended;
} body;

/* Sending */

static void send_all(stream *out, const uint8_t *data, size_t size) {
    while (size && !out->failed) {
        long sent = out->connection->send(out->connection->context, data, size);
        out->failed = sent <= 0 || (unsigned long)sent > size;
        if (!out->failed) {
            data += sent;
            size -= (size_t)sent;
        }
    }
}

static void flush(stream *out) {
    send_all(out, out->buffer, out->end);
    out->end = 0;
}

static void put_byte(stream *out, uint8_t byte) {
    if (out->end == BUFFER_SIZE) flush(out);
    out->buffer[out->end++] = byte;
}

static void put_text(stream *out, const char *text) {
    while (text && *text) put_byte(out, (uint8_t)*text++);
}

static void put_number(stream *out, size_t number) {
    size_t unit = 1;
    while (number / unit >= 10) unit *= 10;
    for (; unit; unit /= 10) put_byte(out, (uint8_t)('0' + number / unit % 10));
}

/* Padded with spaces, so that a body's size is known before it is written. */
static void put_padded(stream *out, uint64_t number, size_t width) {
    char text[] = "                    ", *first = text + sizeof text - 1;
    do *--first = (char)('0' + number % 10);
    while (number /= 10);
    put_text(out, text + sizeof text - 1 - width);
}

static void put_little_endian(stream *out, const uint8_t *data, size_t size, size_t width) {
    const uint16_t one = 1;
    if (*(const uint8_t *)&one) {
        flush(out);
        send_all(out, data, size);
        return;
    }
    for (size_t i = 0; i < size; i++) put_byte(out, data[i ^ (width - 1)]);
    flush(out);
}

/* A space or a line end would let a setting write headers of its own. */
static bool is_one_word(const char *text) {
    for (; text && *text; text++)
        if (*text <= ' ' || *text > '~') return false;
    return true;
}

static bool can_use(const rismask_connection *connection) {
    return connection && connection->send && connection->receive && connection->host &&
           is_one_word(connection->host) && is_one_word(connection->api_key) && is_one_word(connection->prefix);
}

/* All that comes between the path and the body. */
static void put_headers(stream *out, const char *content_type, size_t size) {
    put_text(out, " HTTP/1.1\r\nHost: ");
    put_text(out, out->connection->host);
    if (out->connection->api_key) put_text(out, "\r\nAuthorization: Bearer ");
    put_text(out, out->connection->api_key);
    put_text(out, "\r\nAccept: application/octet-stream\r\nContent-Type: application/");
    put_text(out, content_type);
    put_text(out, "\r\nContent-Length: ");
    put_number(out, size);
    put_text(out, "\r\n\r\n");
}

/* False for a request that cannot be sent. */
static bool send_channel(stream *out, const rismask_request *request) {
    static const char *const dtypes[] = {"int16", "complex64", "complex128"};
    if ((unsigned)request->dtype > RISMASK_COMPLEX128 || !request->iq || !request->num_cells ||
        !is_one_word(request->options))
        return false;
    const size_t width = (size_t)2 << request->dtype, columns = request->columns ? request->columns : 1;
    if (request->num_cells >= SIZE_MAX / (2 * width) / columns) return false;
    const size_t size = (request->num_cells + request->direct) * columns * 2 * width;

    put_text(out, "POST ");
    put_text(out, out->connection->prefix);
    put_text(out, "/v1/optimize?dtype=");
    put_text(out, dtypes[request->dtype]);
    put_text(out, request->direct ? "&direct=true&columns=" : "&columns=");
    put_number(out, columns);
    if (request->options && *request->options) put_byte(out, '&');
    put_text(out, request->options);
    put_headers(out, "octet-stream", size);
    put_little_endian(out, request->iq, size, width);
    return true;
}

/* In thousandths, padded with spaces. printf would need a locale, and in some C libraries the heap. */
static void write_reading(char text[READING_SIZE], double power_db) {
    memset(text, ' ', READING_SIZE - 1);
    text[READING_SIZE - 1] = '\0';
    if (!(power_db > -1e6 && power_db < 1e6)) {
        memcpy(text, "null", 4);
        return;
    }
    char *first = memcpy(text + READING_SIZE - 4, "e-3", 3);
    unsigned long left = (unsigned long)((power_db < 0 ? -power_db : power_db) * 1000 + 0.5);
    do *--first = (char)('0' + left % 10);
    while (left /= 10);
    if (power_db < 0) *--first = '-';
}

/* The state and the reading go in front of the setup's own fields. */
static bool send_reading(stream *out, const rismask_follow_request *request) {
    const char *setup = request->setup, *state = request->state ? request->state : "";
    while (setup && *setup && *setup <= ' ') setup++;
    if (!setup || *setup++ != '{' || !is_one_word(state)) return false;
    for (const char *letter = state; *letter; letter++)
        if (*letter == '"' || *letter == '\\') return false;
    char reading[READING_SIZE];
    write_reading(reading, request->power_db);
    const char *const parts[] = {"\"state\":\"", state, "\",\"power_db\":[", reading, "],"};
    const size_t count = *state ? sizeof parts / sizeof *parts : 0;
    size_t size = 1 + strlen(setup);
    for (size_t i = 0; i < count; i++) size += strlen(parts[i]);

    put_text(out, "POST ");
    put_text(out, out->connection->prefix);
    put_text(out, "/v1/follow");
    put_headers(out, "json", size);
    put_byte(out, '{');
    for (size_t i = 0; i < count; i++) {
        if (parts[i] == state) flush(out), send_all(out, (const uint8_t *)state, strlen(state));
        else put_text(out, parts[i]);
    }
    put_text(out, setup);
    flush(out);
    return true;
}

static bool send_shown(stream *out, const rismask_step_request *request) {
    static const char start[] = "{\"shown\":[", id[] = "{\"id\":", time[] = ",\"time_s\":", unit[] = "e-3}";
    enum { ID_WIDTH = 10, TIME_WIDTH = 20 };
    const size_t each = sizeof id + ID_WIDTH + sizeof time + TIME_WIDTH + sizeof unit - 2;
    if (!request->name || !*request->name || request->num_shown > RISMASK_MOST_MASKS ||
        (request->num_shown && !request->shown))
        return false;

    put_text(out, "POST ");
    put_text(out, out->connection->prefix);
    put_text(out, "/v1/surfaces/");
    for (const char *letter = request->name; *letter; letter++) {
        put_byte(out, '%');
        put_byte(out, (uint8_t)"0123456789ABCDEF"[(uint8_t)*letter >> 4]);
        put_byte(out, (uint8_t)"0123456789ABCDEF"[*letter & 15]);
    }
    put_text(out, "/steps");
    put_headers(out, "json", sizeof start + 1 + request->num_shown * each);
    put_text(out, start);
    for (size_t i = 0; i < request->num_shown; i++) {
        put_byte(out, i ? ',' : ' ');
        put_text(out, id);
        put_padded(out, request->shown[i].id, ID_WIDTH);
        put_text(out, time);
        put_padded(out, request->shown[i].time_ms, TIME_WIDTH);
        put_text(out, unit);
    }
    put_text(out, "]}");
    flush(out);
    return true;
}

/* Receiving */

static int get_byte(stream *in) {
    if (in->start == in->end) {
        long received = in->connection->receive(in->connection->context, in->buffer, BUFFER_SIZE);
        in->closed = received == 0;
        if (received <= 0 || received > BUFFER_SIZE) return received ? FAILED : CLOSED;
        in->heard = true;
        in->start = 0;
        in->end = (size_t)received;
    }
    return in->buffer[in->start++];
}

/* What follows `start`, which is in lower case, and any spaces. NULL if the text starts otherwise. */
static const char *after(const char *text, const char *start) {
    for (; *start; text++, start++)
        if ((*text >= 'A' && *text <= 'Z' ? *text + 'a' - 'A' : *text) != *start) return NULL;
    while (*text == ' ' || *text == '\t') text++;
    return text;
}

/* Of a long line, only the start is kept. A step's long lists come entry by entry, each behind its header's name. */
static rismask_status get_line(stream *in, char line[LINE_SIZE]) {
    size_t length = 0;
    while (in->in_list && line[length++] != ':') {}
    for (unsigned long count = 0; count < MOST_BODY_BYTES; count++) {
        int byte = get_byte(in);
        if (byte < 0) return RISMASK_RECEIVE_FAILED;
        line[length] = '\0';
        in->in_list = byte == ',' && (after(line, "x-rismask-hold-s:") || after(line, "x-rismask-indices:"));
        if (byte == '\n' || in->in_list) return RISMASK_OK;
        if (byte != '\r' && length < LINE_SIZE - 1) line[length++] = (char)byte;
    }
    return RISMASK_BAD_ANSWER;
}

static unsigned digit_of(char letter) {
    if (letter >= '0' && letter <= '9') return (unsigned)(letter - '0');
    return (letter | 32) >= 'a' && (letter | 32) <= 'f' ? (unsigned)((letter | 32) - 'a' + 10) : 16;
}

/* It stops growing once it is past every limit. */
static unsigned long whole(const char *text, unsigned base) {
    unsigned long value = 0;
    for (; digit_of(*text) < base && value < 0x1000000UL; text++) value = value * base + digit_of(*text);
    return value;
}

/* strtod follows the locale, and in some C libraries it uses the heap. */
static double decimal(const char *text) {
    double value = 0, unit = *text == '-' ? -1 : 1;
    bool fraction = false;
    for (text += *text == '-'; digit_of(*text) < 10 || *text == '.'; text++) {
        if (*text != '.') value = 10 * value + digit_of(*text);
        if (fraction) unit /= 10;
        fraction |= *text == '.';
    }
    if (*text == 'e') {
        const bool small = text[1] == '-';
        unsigned long steps = whole(text + 1 + (small || text[1] == '+'), 10);
        for (steps = steps < 400 ? steps : 400; steps; steps--) unit *= small ? 0.1 : 10;
    }
    return value * unit;
}

/* From "[x, y, z]". */
static void read_direction(const char *text, rismask_follow_step *step) {
    for (int axis = 0; axis < 3 && *text; axis++) {
        step->direction[axis] = decimal(text = after(text + 1, ""));
        while (*text && *text != ',') text++;
        step->has_direction = axis == 2;
    }
}

/* In whole numbers, since a double may have only four bytes. */
static uint64_t thousandths(const char *text) {
    uint64_t value = 0;
    for (text += *text == '['; digit_of(*text) < 10; text++) value = 10 * value + digit_of(*text);
    text += *text == '.';
    for (int place = 0; place < 3; place++) value = 10 * value + (digit_of(*text) < 10 ? digit_of(*text++) : 0);
    while (digit_of(*text) < 10) text++;
    return *text == 'e' ? 0 : value;
}

static void read_step_header(const char *line, headers *head, rismask_masks *masks) {
    const char *value;
    if ((value = after(line, "x-rismask-ids:"))) {
        masks->first_id = (uint32_t)(thousandths(value) / 1000);
    } else if ((value = after(line, "x-rismask-time-s:"))) {
        masks->time_ms = thousandths(value);
    } else if ((value = after(line, "x-rismask-hold-s:")) && head->num_holds < RISMASK_MOST_MASKS) {
        masks->hold_ms[head->num_holds++] = (uint32_t)thousandths(value);
    } else if ((value = after(line, "x-rismask-indices:")) && head->num_indices <= RISMASK_MOST_MASKS) {
        masks->index[head->num_indices++] = (int16_t)(thousandths(value) / 1000);
    }
}

static void read_header(const char *line, headers *head, body *sink) {
    rismask_answer *answer = sink->answer;
    const char *value;
    if (sink->masks) read_step_header(line, head, sink->masks);
    if ((value = after(line, "content-length:"))) {
        head->length = whole(value, 10);
        head->has_length = true;
    } else if ((value = after(line, "transfer-encoding:"))) {
        head->chunked = after(value, "chunked") != NULL;
    } else if ((value = after(line, "connection:"))) {
        head->closes |= after(value, "close") != NULL;
    } else if ((value = after(line, "retry-after:"))) {
        answer->retry_after_s = (unsigned)whole(value, 10);
    } else if ((value = after(line, "x-rismask-size:"))) {
        head->num_cells = whole(value, 10);
    } else if ((value = after(line, "x-rismask-frame-size:"))) {
        head->frame_size = whole(value, 10);
    } else if ((value = after(line, "x-rismask-count:"))) {
        head->count = whole(value, 10);
    } else if (sink->step && (value = after(line, "x-rismask-locked:"))) {
        sink->step->locked = after(value, "true") != NULL;
    } else if (sink->step && (value = after(line, "x-rismask-direction:"))) {
        read_direction(value, sink->step);
    } else if ((value = after(line, "x-rismask-optimal:"))) {
        answer->optimal = after(value, "true") != NULL;
    } else if ((value = after(line, "x-rismask-power-db:"))) {
        answer->power_db = decimal(value);
        answer->has_power = true;
    } else if ((value = after(line, "x-rismask-gap-db:"))) {
        answer->gap_db = decimal(value);
        answer->has_gap = true;
    } else if ((value = after(line, "x-rismask-warnings:"))) {
        for (size_t i = 0; value[i] && i < sizeof answer->message - 1; i++) answer->message[i] = value[i];
    }
}

/* A proxy may send answers of status 1xx before the real one. */
static rismask_status read_head(stream *in, char line[LINE_SIZE], headers *head, body *sink) {
    rismask_answer *answer = sink->answer;
    bool at_start = true;
    for (int count = 0; count < MOST_HEADER_LINES; count++) {
        rismask_status status = get_line(in, line);
        if (status != RISMASK_OK) return status;
        if (at_start) {
            if (!after(line, "http/1.") || strlen(line) < 12) return RISMASK_BAD_ANSWER;
            line[12] = '\0';
            answer->http_status = (int)whole(line + 9, 10);
            head->closes = line[7] == '0';
        } else if (*line) {
            read_header(line, head, sink);
        } else if (answer->http_status >= 200) {
            return RISMASK_OK;
        }
        at_start = !*line;
    }
    return RISMASK_BAD_ANSWER;
}

/* Copies the "detail" of an error's JSON as it streams by. */
static void take_error_byte(body *sink, char letter) {
    static const char key[] = "\"detail\":\"";
    if (sink->matched < sizeof key - 1) {
        sink->matched = letter == key[sink->matched] ? sink->matched + 1 : letter == '"';
    } else if (!sink->escaped && (letter == '\\' || letter == '"')) {
        sink->escaped = letter == '\\';
        sink->ended |= letter == '"';
    } else {
        sink->escaped = false;
        if (!sink->ended && sink->written < sizeof sink->answer->message - 1)
            sink->answer->message[sink->written++] = letter;
    }
}

static rismask_status read_bytes(stream *in, body *sink, unsigned long count, bool until_closed) {
    for (; count || until_closed; count--, sink->size++) {
        if (sink->size >= MOST_BODY_BYTES) return RISMASK_BAD_ANSWER;
        int byte = get_byte(in);
        if (byte < 0) return byte == CLOSED && until_closed ? RISMASK_OK : RISMASK_RECEIVE_FAILED;
        if (sink->answer->http_status != 200) take_error_byte(sink, (char)byte);
        else if (sink->size < sink->frame_size) {
            if (sink->size < sink->capacity) sink->frame[sink->size] = (uint8_t)byte;
        } else if (sink->step && sink->size - sink->frame_size < sink->step->state_capacity)
            sink->step->state[sink->size - sink->frame_size] = (char)byte;
    }
    return RISMASK_OK;
}

static rismask_status read_chunks(stream *in, char line[LINE_SIZE], body *sink) {
    rismask_status status;
    while ((status = get_line(in, line)) == RISMASK_OK) {
        if (digit_of(*line) == 16) return RISMASK_BAD_ANSWER;
        if (!whole(line, 16)) break;
        if ((status = read_bytes(in, sink, whole(line, 16), false)) != RISMASK_OK) return status;
        if ((status = get_line(in, line)) != RISMASK_OK) return status;
    }
    for (int trailers = 0; status == RISMASK_OK && *line; trailers++)
        status = trailers < MOST_HEADER_LINES ? get_line(in, line) : RISMASK_BAD_ANSWER;
    return status;
}

static bool is_a_step(const headers *head, const body *sink) {
    return head->count && head->count == head->num_holds && sink->masks->time_ms && head->frame_size &&
           head->frame_size <= sink->size && sink->size == (head->count + 1) * head->frame_size &&
           (!head->num_indices || head->num_indices == head->count + 1);
}

static rismask_status receive_answer(stream *in, size_t num_cells, body *sink) {
    char line[LINE_SIZE];
    headers head = {0};
    rismask_answer *answer = sink->answer;
    rismask_status status = read_head(in, line, &head, sink);
    if (status != RISMASK_OK) return status;
    sink->frame_size = sink->step ? head.frame_size : (num_cells + 7) / 8;
    if (sink->masks) sink->frame_size = MOST_BODY_BYTES;
    status = head.chunked ? read_chunks(in, line, sink) : read_bytes(in, sink, head.length, !head.has_length);
    answer->reusable = status == RISMASK_OK && !head.closes && (head.chunked || head.has_length);
    if (answer->http_status != 200) return RISMASK_REFUSED;
    if (status != RISMASK_OK) return status;
    const bool is_whole = sink->masks  ? is_a_step(&head, sink)
                          : sink->step ? head.count == 1 && head.frame_size && sink->size > head.frame_size
                                       : sink->size == sink->frame_size;
    if (head.num_cells != num_cells || !is_whole) {
        answer->reusable = false;
        return RISMASK_BAD_ANSWER;
    }
    if (sink->masks) {
        answer->frame_size = (size_t)head.frame_size;
        sink->masks->count = (size_t)head.count;
        return sink->size > sink->capacity ? RISMASK_FRAME_TOO_SMALL : RISMASK_OK;
    }
    answer->frame_size = (size_t)sink->frame_size;
    if (answer->frame_size > sink->capacity) return RISMASK_FRAME_TOO_SMALL;
    if (!sink->step) return RISMASK_OK;
    if (sink->size - sink->frame_size >= sink->step->state_capacity) return RISMASK_STATE_TOO_SMALL;
    sink->step->state[sink->size - sink->frame_size] = '\0';
    return RISMASK_OK;
}

static void explain_silence(const stream *io, rismask_answer *answer) {
    answer->closed = !io->heard && (io->closed || io->failed);
    const char *cause = answer->closed ? "the connection is closed, as the service does after 75 s idle; connect again"
                        : io->heard    ? "the answer was cut short"
                                       : "no answer came: the connection failed or timed out";
    memcpy(answer->message, cause, strlen(cause) + 1);
}

/* A service that refuses a request may close before all of it is sent, and its answer says why. */
static rismask_status await_answer(stream *io, size_t num_cells, body *sink) {
    const rismask_status received = receive_answer(io, num_cells, sink);
    if (received == RISMASK_RECEIVE_FAILED) explain_silence(io, sink->answer);
    if (!io->failed) return received;
    sink->answer->reusable = false;
    return received == RISMASK_REFUSED ? received : RISMASK_SEND_FAILED;
}

rismask_status rismask_optimize(const rismask_connection *connection, const rismask_request *request,
                                uint8_t *frame, size_t capacity, rismask_answer *answer) {
    if (!answer) return RISMASK_BAD_ARGUMENT;
    memset(answer, 0, sizeof *answer);
    if (!can_use(connection) || !request || (capacity && !frame)) return RISMASK_BAD_ARGUMENT;
    stream io = {.connection = connection};
    body sink = {.frame = frame, .capacity = capacity, .answer = answer};
    return send_channel(&io, request) ? await_answer(&io, request->num_cells, &sink) : RISMASK_BAD_ARGUMENT;
}

rismask_status rismask_follow(const rismask_connection *connection, const rismask_follow_request *request,
                              rismask_follow_step *step, rismask_answer *answer) {
    if (!answer) return RISMASK_BAD_ARGUMENT;
    memset(answer, 0, sizeof *answer);
    if (!can_use(connection) || !request || !step || !step->frame || !step->state || step->state == request->state)
        return RISMASK_BAD_ARGUMENT;
    step->has_direction = step->locked = false;
    stream io = {.connection = connection};
    body sink = {.frame = step->frame, .capacity = step->frame_capacity, .answer = answer, .step = step};
    return send_reading(&io, request) ? await_answer(&io, request->num_cells, &sink) : RISMASK_BAD_ARGUMENT;
}

rismask_status rismask_step(const rismask_connection *connection, const rismask_step_request *request,
                            rismask_masks *masks, rismask_answer *answer) {
    if (!answer) return RISMASK_BAD_ARGUMENT;
    memset(answer, 0, sizeof *answer);
    if (!can_use(connection) || !request || !masks || !masks->frames) return RISMASK_BAD_ARGUMENT;
    masks->count = 0;
    masks->time_ms = 0;
    for (size_t i = 0; i <= RISMASK_MOST_MASKS; i++) masks->index[i] = -1;
    stream io = {.connection = connection};
    body sink = {.frame = masks->frames, .capacity = masks->capacity, .answer = answer, .masks = masks};
    return send_shown(&io, request) ? await_answer(&io, request->num_cells, &sink) : RISMASK_BAD_ARGUMENT;
}

const char *rismask_status_text(rismask_status status) {
    switch (status) {
    case RISMASK_OK: return "ok";
    case RISMASK_BAD_ARGUMENT: return "bad argument";
    case RISMASK_SEND_FAILED: return "sending failed";
    case RISMASK_RECEIVE_FAILED: return "receiving failed";
    case RISMASK_BAD_ANSWER: return "the answer is not the service's";
    case RISMASK_REFUSED: return "refused";
    case RISMASK_FRAME_TOO_SMALL: return "the frame's buffer is too small";
    case RISMASK_STATE_TOO_SMALL: return "the state's buffer is too small";
    }
    return "unknown status";
}
