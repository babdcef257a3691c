/* Ask `dfrc serve` for a precoder from C, with libzmq and msgpack-c.
 *
 *     cc -std=c11 dfrc_client.c -o dfrc_client -lzmq -lmsgpackc
 *     echo "1 0  0 1  1 1  0 -1" | ./dfrc_client tcp://127.0.0.1:5555 1 4 12 0.01
 *
 * The channel comes on standard input, row by row, each entry as real then imaginary part.
 * Prints the status and the radar loss, then the rows of w_comm and w_radar in the same form.
 * On a little-endian machine, the wire's arrays are C's own arrays of double complex.
 */
#include <complex.h>
#include <msgpack.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

enum { MAX_ANTENNAS = 128, MAX_USERS = 32, TIMEOUT_MS = 10000 };

static void pack_text(msgpack_packer *packer, const char *text) {
    msgpack_pack_str(packer, strlen(text));
    msgpack_pack_str_body(packer, text, strlen(text));
}

static void pack_request(msgpack_sbuffer *buffer, const double complex *channel, int users,
                         int antennas, double sinr_db, double noise_power) {
    size_t bytes = (size_t)(users * antennas) * sizeof *channel;
    msgpack_packer packer;
    msgpack_packer_init(&packer, buffer, msgpack_sbuffer_write);

    msgpack_pack_map(&packer, 5);
    pack_text(&packer, "v");
    msgpack_pack_int(&packer, 1);
    pack_text(&packer, "op");
    pack_text(&packer, "design");
    pack_text(&packer, "sinr_db");
    msgpack_pack_double(&packer, sinr_db);
    pack_text(&packer, "noise_power");
    msgpack_pack_double(&packer, noise_power);

    pack_text(&packer, "channel");
    msgpack_pack_map(&packer, 3);
    pack_text(&packer, "shape");
    msgpack_pack_array(&packer, 2);
    msgpack_pack_int(&packer, users);
    msgpack_pack_int(&packer, antennas);
    pack_text(&packer, "dtype");
    pack_text(&packer, "complex128");
    pack_text(&packer, "data");
    msgpack_pack_bin(&packer, bytes);
    msgpack_pack_bin_body(&packer, channel, bytes);
}

/* The value of a key, or nil. Keys that this client does not know are ignored. */
static msgpack_object field(msgpack_object map, const char *key) {
    for (size_t i = 0; map.type == MSGPACK_OBJECT_MAP && i < map.via.map.size; i++) {
        msgpack_object name = map.via.map.ptr[i].key;
        if (name.type == MSGPACK_OBJECT_STR && name.via.str.size == strlen(key) &&
            memcmp(name.via.str.ptr, key, strlen(key)) == 0)
            return map.via.map.ptr[i].val;
    }
    return (msgpack_object){.type = MSGPACK_OBJECT_NIL};
}

static void print_line(FILE *file, msgpack_object text) {
    if (text.type == MSGPACK_OBJECT_STR)
        fprintf(file, "%.*s\n", (int)text.via.str.size, text.via.str.ptr);
}

static bool print_matrix(msgpack_object array, int rows, int columns) {
    static double complex matrix[MAX_ANTENNAS * MAX_ANTENNAS];
    size_t bytes = (size_t)(rows * columns) * sizeof *matrix;
    msgpack_object data = field(array, "data");
    if (data.type != MSGPACK_OBJECT_BIN || data.via.bin.size != bytes) return false;
    /* Copied, because the bytes inside a message are not aligned. */
    memcpy(matrix, data.via.bin.ptr, bytes);
    for (int i = 0; i < rows * columns; i++)
        printf("%.17g %.17g%c", creal(matrix[i]), cimag(matrix[i]), (i + 1) % columns ? ' ' : '\n');
    return true;
}

/* True if the reply holds a precoder. */
static bool print_reply(msgpack_object reply, int users, int antennas) {
    print_line(stdout, field(reply, "status"));
    print_line(stderr, field(field(reply, "error"), "message"));
    msgpack_object loss = field(reply, "radar_loss");
    if (loss.type != MSGPACK_OBJECT_FLOAT64) return false;
    printf("%.17g\n", loss.via.f64);
    return print_matrix(field(reply, "w_comm"), antennas, users) &&
           print_matrix(field(reply, "w_radar"), antennas, antennas);
}

/* One exchange. Keep the socket for the next one, unless this fails: a REQ socket that has timed
 * out must be closed, which also keeps a late reply from being taken for a newer request's. */
static bool exchange(void *socket, const msgpack_sbuffer *request, zmq_msg_t *reply) {
    return zmq_send(socket, request->data, request->size, 0) >= 0 &&
           zmq_msg_recv(reply, socket, 0) >= 0;
}

static bool read_channel(double complex *channel, int entries) {
    for (int i = 0; i < entries; i++) {
        double real, imaginary;
        if (scanf("%lf %lf", &real, &imaginary) != 2) return false;
        channel[i] = real + imaginary * I;
    }
    return true;
}

static bool parse(const char *word, double *number) {
    char *end;
    *number = strtod(word, &end);
    return end != word && *end == '\0';
}

int main(int argc, char **argv) {
    static double complex channel[MAX_USERS * MAX_ANTENNAS];
    double sinr_db, noise_power;
    if (argc != 6 || !parse(argv[4], &sinr_db) || !parse(argv[5], &noise_power)) {
        fputs("usage: dfrc_client ENDPOINT USERS ANTENNAS SINR_DB NOISE_POWER < CHANNEL\n", stderr);
        return 2;
    }
    int users = atoi(argv[2]), antennas = atoi(argv[3]);
    if (users < 1 || users > MAX_USERS || antennas < 1 || antennas > MAX_ANTENNAS ||
        !read_channel(channel, users * antennas)) {
        fputs("expected up to 32 users and 128 antennas, and two numbers an entry\n", stderr);
        return 2;
    }

    void *context = zmq_ctx_new();
    void *socket = zmq_socket(context, ZMQ_REQ);
    int timeout_ms = TIMEOUT_MS, linger_ms = 0;
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &timeout_ms, sizeof timeout_ms);
    zmq_setsockopt(socket, ZMQ_LINGER, &linger_ms, sizeof linger_ms);

    msgpack_sbuffer request;
    msgpack_unpacked reply;
    zmq_msg_t frame;
    msgpack_sbuffer_init(&request);
    msgpack_unpacked_init(&reply);
    zmq_msg_init(&frame);
    pack_request(&request, channel, users, antennas, sinr_db, noise_power);

    bool solved = false;
    if (zmq_connect(socket, argv[1]) != 0 || !exchange(socket, &request, &frame))
        fprintf(stderr, "no reply from %s: %s\n", argv[1], zmq_strerror(zmq_errno()));
    else if (msgpack_unpack_next(&reply, zmq_msg_data(&frame), zmq_msg_size(&frame), NULL) !=
             MSGPACK_UNPACK_SUCCESS)
        fputs("the reply is not msgpack\n", stderr);
    else solved = print_reply(reply.data, users, antennas);

    msgpack_unpacked_destroy(&reply);
    msgpack_sbuffer_destroy(&request);
    zmq_msg_close(&frame);
    zmq_close(socket);
    zmq_ctx_term(context);
    return solved ? 0 : 1;
}
