/* Read the options, serve until SIGINT or SIGTERM, and stop cleanly. */
#define _POSIX_C_SOURCE 200809L
#include <errno.h>
#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zmq.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "precoder.h"
#include "program.h"

#define MAX_WORKERS 256

static const char USAGE[] =
    "usage: dfrc-server [OPTION]...\n"
    "Serve precoders over ZeroMQ, for the scenario that was exported.\n\n"
    "  --bind ENDPOINT    where to listen; a port of * takes a free one\n"
    "                     (default: tcp://127.0.0.1:5555)\n"
    "  --workers N        requests solved at once (default: every core)\n"
    "  --queue N          requests that may wait before the reply is busy (default: 256)\n"
    "  --streams N        tracking states kept (default: 32)\n"
    "  --spin-us US       keep a core busy this long after each design (default: 0)\n"
    "  --secret-key FILE  the service's .key_secret file; turns on CURVE\n"
    "  --allow PATH...    the .key file of each client that may connect, or a folder of them\n"
    "  --insecure         permit listening beyond loopback without keys\n"
    "  --json             once listening, print the endpoint as one JSON line\n";

typedef struct {
    const char *bind, *secret_key;
    int has_allowed, is_insecure, prints_json;
    server_options server;
} settings;

_Noreturn void quit(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("dfrc-server: ", stderr);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    exit(2);
}

/* The value if the word at `*at` is this option, as "--name VALUE" or "--name=VALUE". */
static const char *value_of(const char *name, char ***at) {
    const char *word = **at;
    const size_t length = strlen(name);
    if (strncmp(word, name, length) || (word[length] && word[length] != '=')) return NULL;
    if (word[length]) return word + length + 1;
    if (!*++*at) quit("%s needs a value", name);
    return **at;
}

static int count_in(const char *name, const char *text, int low, int high) {
    char *end;
    const double number = strtod(text, &end);
    if (end == text || *end || !(number >= low && number <= high) || number != floor(number))
        quit("%s must be a whole number from %d to %d, not '%s'", name, low, high, text);
    return (int)number;
}

static void read_options(char **at, settings *chosen) {
    server_options *options = &chosen->server;
    for (const char *value; *at; at++) {
        if (!strcmp(*at, "--help") || !strcmp(*at, "-h")) fputs(USAGE, stdout), exit(0);
        else if (!strcmp(*at, "--insecure")) chosen->is_insecure = 1;
        else if (!strcmp(*at, "--json")) chosen->prints_json = 1;
        else if ((value = value_of("--bind", &at))) chosen->bind = value;
        else if ((value = value_of("--secret-key", &at))) chosen->secret_key = value;
        else if ((value = value_of("--workers", &at)))
            options->workers = count_in("--workers", value, 1, MAX_WORKERS);
        else if ((value = value_of("--queue", &at)))
            options->queue = count_in("--queue", value, 1, 65536);
        else if ((value = value_of("--streams", &at)))
            options->streams = (size_t)count_in("--streams", value, 1, 65536);
        else if ((value = value_of("--spin-us", &at)))
            options->spin_s = count_in("--spin-us", value, 0, 1000000) / 1e6;
        else if ((value = value_of("--allow", &at))) {
            for (allow(value); at[1] && at[1][0] != '-';) allow(*++at);
            chosen->has_allowed = 1;
        } else quit("unknown option '%s'; see --help", *at);
    }
    if (!chosen->secret_key != !chosen->has_allowed)
        quit("CURVE needs both --secret-key and the clients' keys in --allow");
}

/* The exported description, with `secure` added. */
static pack_span describe(int is_secure) {
    pack_span pairs = EXPORTED_DESCRIPTION;
    pack_writer to = {malloc(pairs.size + 16), pairs.size + 16, 0};
    if (!to.data) quit("out of memory");
    pack_map(&to, pack_next(&pairs).size + 1);
    pack_raw(&to, pairs.at, pairs.size);
    pack_text(&to, "secure"), pack_bool(&to, is_secure);
    return (pack_span){to.data, to.size};
}

static void answer(void *self, job *open, const server_scenario *unused) {
    (void)unused;
    const server_scenario exported = {dfrc_precoder_scenario, dfrc_precoder_goal, NULL};
    if (!is_exported(&open->header, &open->fault) ||
        !server_design(*(server **)self, open, &exported))
        server_refuse(open);
}

static void *work(void *running) { return server_work(running), NULL; }

static void announce(const char *endpoint, const settings *chosen) {
    fprintf(stderr, "listening on %s (workers: %d)\n", endpoint, chosen->server.workers);
    if (!chosen->prints_json) return;
    printf("{\"endpoint\": \"");
    for (const unsigned char *at = (const unsigned char *)endpoint; *at; at++)
        printf(*at < ' ' || *at == '"' || *at == '\\' ? "\\u%04x" : "%c", *at);
    printf("\", \"metrics_url\": null}\n");
    fflush(stdout);
}

static void wait_for_signal(const sigset_t *stops) {
#ifdef __GLIBC__
    /* Connections that come and go leave holes in the heap, which glibc would keep resident. */
    while (sigtimedwait(stops, NULL, &(struct timespec){.tv_nsec = 200000000}) < 0) malloc_trim(0);
#else
    int received;
    sigwait(stops, &received);
#endif
}

static void serve(server *running, const char *endpoint, const settings *chosen,
                  const sigset_t *stops) {
    pthread_t threads[SERVER_THREADS(MAX_WORKERS)];
    const int count = SERVER_THREADS(chosen->server.workers);
    for (int i = 0; i < count; i++)
        if ((errno = pthread_create(threads + i, NULL, work, running)))
            quit("cannot start %d threads: %s; try fewer --workers", count, strerror(errno));
    announce(endpoint, chosen);
    wait_for_signal(stops);
    /* A second signal ends the process at once. */
    pthread_sigmask(SIG_UNBLOCK, stops, NULL);
    fputs("stopping once the accepted requests are answered\n", stderr);
    server_stop(running);
    for (int i = 0; i < count; i++) pthread_join(threads[i], NULL);
}

int main(int argc, char **argv) {
#define LINKED(result, name, arguments) zmq_##name,
    static const libzmq zmq = {LIBZMQ_FUNCTIONS(LINKED)};
    _Static_assert(sizeof(libzmq_message) >= sizeof(zmq_msg_t), "libzmq's messages have grown");
    const long cores = sysconf(_SC_NPROCESSORS_ONLN);
    settings chosen = {.bind = "tcp://127.0.0.1:5555",
                       .server = {.workers = (int)fmin(fmax((double)cores, 1), MAX_WORKERS),
                                  .queue = 256,
                                  .queue_bytes = 2 * WIRE_MAX_REQUEST_BYTES,
                                  .unread_bytes = WIRE_MAX_REPLY_BYTES / 2,
                                  .streams = 32,
                                  .stream_bytes = 32 << 20,
                                  .most_antennas = DFRC_PRECODER_ANTENNAS,
                                  .most_users = DFRC_PRECODER_USERS,
                                  .most_grid_points = MOST_GRID_POINTS}};
    read_options(argv + (argc > 0), &chosen);
    chosen.server.description = describe(chosen.has_allowed);
#ifdef __GLIBC__
    /* Give a batch's buffers back to the system, where glibc would learn to keep them. */
    mallopt(M_MMAP_THRESHOLD, 128 << 10), mallopt(M_TRIM_THRESHOLD, 512 << 10);
    mallopt(M_ARENA_MAX, 1), mallopt(M_TOP_PAD, 0), mallopt(M_MXFAST, 0);
#endif

    /* Every thread inherits this mask, so that only sigwait sees these signals. */
    sigset_t stops;
    sigemptyset(&stops), sigaddset(&stops, SIGINT), sigaddset(&stops, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &stops, NULL);
    signal(SIGINT, SIG_DFL), signal(SIGTERM, SIG_DFL), signal(SIGPIPE, SIG_IGN);

    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_ROUTER);
    server *running = NULL;
    const server_host host = {.self = &running, .answer = answer};
    if (!socket || !(running = server_open(&zmq, socket, &chosen.server, &host)))
        quit("cannot start: %s", zmq_strerror(errno));
    if (chosen.secret_key) secure(context, socket, chosen.secret_key);
    serve(running, bind_endpoint(socket, chosen.bind, chosen.has_allowed || chosen.is_insecure),
          &chosen, &stops);
    server_close(running);
    zmq_close(socket);
    zmq_ctx_term(context);
    free((void *)chosen.server.description.at);
    return 0;
}
