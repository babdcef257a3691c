/* CURVE: the key files of `dfrc keygen`, and the check of each client (ZeroMQ's RFC 27). */
#define _POSIX_C_SOURCE 200809L
#include <dirent.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

#include "program.h"

#define KEY_BYTES 32
#define KEY_TEXT 40
#define FORMAT_VERSION "1"
#define MAX_FILE_BYTES (1 << 16)

static uint8_t (*allowed)[KEY_BYTES];
static size_t allowed_count;

/* The value on a file's line `name = "value"`, or 0 if it has no such line. */
static int read_field(const char *path, const char *name, char value[KEY_TEXT + 2]) {
    FILE *file = fopen(path, "r");
    uint8_t unused[KEY_BYTES];
    /* A message that quoted a key given in place of its path would put a secret in a log. */
    if (!file && strlen(path) == KEY_TEXT && !strstr(path, ".key") && zmq_z85_decode(unused, path))
        quit("give the path of a key file that exists, and not the key itself");
    if (!file) quit("cannot read %s: %s", path, strerror(errno));
    static char text[MAX_FILE_BYTES + 1];
    const size_t size = fread(text, 1, sizeof text, file);
    if (ferror(file)) quit("cannot read %s: %s", path, strerror(errno));
    if (size > MAX_FILE_BYTES) quit("%s is too long for a key file", path);
    fclose(file);
    text[size] = 0;
    int count = 0;
    for (char *rest, *line = strtok_r(text, "\r\n", &rest); line;
         line = strtok_r(NULL, "\r\n", &rest)) {
        line += strspn(line, " \t");
        if (strncmp(line, name, strlen(name))) continue;
        line += strlen(name);
        /* Z85 has no quotation marks or spaces, though it has "#" and "=". */
        if (*(line += strspn(line, " \t")) != '=') continue;
        line += 1 + strspn(line + 1, " \t\"'");
        *value = 0, count++;
        sscanf(line, "%41[^ \t\"']", value);
    }
    if (count > 1) quit("%s holds several keys; keep one in each file", path);
    return count;
}

static void read_key(const char *path, const char *name, char text[KEY_TEXT + 2],
                     uint8_t key[KEY_BYTES]) {
    char again[KEY_TEXT + 1];
    if (read_field(path, "format_version", text) && strcmp(text, FORMAT_VERSION))
        quit("%s is not a key file of version " FORMAT_VERSION "; export from a newer dfrc", path);
    if (!read_field(path, name, text))
        quit("%s has no %s line; dfrc keygen makes a .key file with the public key, and a "
             ".key_secret file with both",
             path, name);
    if (strlen(text) != KEY_TEXT || !zmq_z85_decode(key, text) ||
        strcmp(zmq_z85_encode(again, key, KEY_BYTES), text))
        quit("%s is damaged: its %s is not 40 characters of Z85", path, name);
}

static void allow_file(const char *path) {
    char text[KEY_TEXT + 2];
    if (!(allowed = realloc(allowed, ++allowed_count * sizeof *allowed))) quit("out of memory");
    read_key(path, "public-key", text, allowed[allowed_count - 1]);
}

void allow(const char *path) {
    DIR *folder = opendir(path);
    if (!folder) {
        allow_file(path);
        return;
    }
    const size_t before = allowed_count;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        const char *suffix = strrchr(entry->d_name, '.');
        char file[8192];
        if (entry->d_name[0] == '.' || !suffix || strcmp(suffix, ".key")) continue;
        snprintf(file, sizeof file, "%s/%s", path, entry->d_name);
        allow_file(file);
    }
    closedir(folder);
    if (allowed_count == before) quit("the folder %s has no .key file", path);
}

static int is_allowed(const uint8_t *key) {
    for (size_t i = 0; i < allowed_count; i++)
        if (!memcmp(allowed[i], key, KEY_BYTES)) return 1;
    return 0;
}

/* Answers libzmq's questions until its context ends. */
static void *authenticate(void *handler) {
    enum { REQUEST_ID = 1, MECHANISM = 5, KEY = 6, FRAMES };
    for (;;) {
        uint8_t frames[FRAMES + 1][KEY_BYTES];
        int sizes[FRAMES + 1] = {0}, more = 1;
        size_t flag_size = sizeof more;
        for (int i = 0; more; i += i < FRAMES)
            if ((sizes[i] = zmq_recv(handler, frames[i], KEY_BYTES, 0)) < 0 ||
                zmq_getsockopt(handler, ZMQ_RCVMORE, &more, &flag_size))
                return zmq_close(handler), NULL;
        const int is_known = sizes[MECHANISM] == 5 && !memcmp(frames[MECHANISM], "CURVE", 5) &&
                             sizes[KEY] == KEY_BYTES && is_allowed(frames[KEY]);
        const size_t id_size =
            sizes[REQUEST_ID] < KEY_BYTES ? (size_t)sizes[REQUEST_ID] : KEY_BYTES;
        zmq_send(handler, "1.0", 3, ZMQ_SNDMORE);
        zmq_send(handler, frames[REQUEST_ID], id_size, ZMQ_SNDMORE);
        zmq_send(handler, is_known ? "200" : "400", 3, ZMQ_SNDMORE);
        /* The status as text, the user's name and metadata. */
        for (int left = 2; left >= 0; left--) zmq_send(handler, "", 0, left ? ZMQ_SNDMORE : 0);
    }
}

void secure(void *context, void *socket, const char *secret_file) {
    char public_text[KEY_TEXT + 2], secret_text[KEY_TEXT + 2], derived[KEY_TEXT + 1];
    uint8_t key[KEY_BYTES];
    if (!zmq_has("curve")) quit("this libzmq was built without CURVE");
    read_key(secret_file, "public-key", public_text, key);
    read_key(secret_file, "secret-key", secret_text, key);
    if (zmq_curve_public(derived, secret_text) || strcmp(derived, public_text))
        quit("%s is damaged: its two keys are not a pair", secret_file);
    const int on = 1, no_linger = 0;
    void *handler = zmq_socket(context, ZMQ_REP);
    pthread_t thread;
    if (zmq_setsockopt(handler, ZMQ_LINGER, &no_linger, sizeof no_linger) ||
        zmq_bind(handler, "inproc://zeromq.zap.01") ||
        zmq_setsockopt(socket, ZMQ_CURVE_SERVER, &on, sizeof on) ||
        zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, key, sizeof key) ||
        zmq_setsockopt(socket, ZMQ_ZAP_DOMAIN, "dfrc", 4) ||
        (errno = pthread_create(&thread, NULL, authenticate, handler)))
        quit("cannot turn CURVE on: %s", zmq_strerror(errno));
    pthread_detach(thread);
}
