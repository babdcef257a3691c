/* Check the address to listen on, by the rules of `dfrc serve`. */
#define _POSIX_C_SOURCE 200809L
#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>
#include <zmq.h>

#include "program.h"

#define DIGITS "0123456789"
#define NAME_CHARACTERS DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_.-"

/* ZeroMQ deletes whatever is at an ipc:// path. Allow that only for a dead socket. */
static void check_socket_file(const char *path) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct stat found;
    if (strlen(path) >= sizeof address.sun_path) quit("cannot bind ipc://%s: it is too long", path);
    if (lstat(path, &found)) return;
    if (!S_ISSOCK(found.st_mode))
        quit("cannot bind ipc://%s: that file exists, and is not a socket", path);
    strcpy(address.sun_path, path);
    const int probe = socket(AF_UNIX, SOCK_STREAM, 0);
    if (!connect(probe, (const struct sockaddr *)&address, sizeof address) || errno != ECONNREFUSED)
        quit("cannot bind ipc://%s: Address already in use", path);
    close(probe);
}

/* A name is never trusted to be. */
static int is_loopback(const char *host) {
    unsigned char four[4];
    struct in6_addr six;
    char inside[64];
    if (inet_pton(AF_INET, host, four) == 1) return four[0] == 127;
    return sscanf(host, "[%63[^]]", inside) == 1 && inet_pton(AF_INET6, inside, &six) == 1 &&
           IN6_IS_ADDR_LOOPBACK(&six);
}

static int is_host(const char *host) {
    if (host[0] == '[') return !strcmp(host + 1 + strspn(host + 1, NAME_CHARACTERS ":%"), "]");
    return !strcmp(host, "*") || (host[0] && !host[strspn(host, NAME_CHARACTERS)]);
}

static void check_address(const char *endpoint, int may_be_remote, char *checked, size_t room) {
    const char *port = strrchr(endpoint, ':');
    char host[256] = "";
    if (!strncmp(endpoint, "tcp://", 6) && port > endpoint + 6 && port < endpoint + sizeof host)
        memcpy(host, endpoint + 6, (size_t)(port++ - endpoint - 6));
    if (!is_host(host) ||
        (strcmp(port, "*") && (!*port || strlen(port) > 5 || port[strspn(port, DIGITS)])))
        quit("--bind must look like tcp://127.0.0.1:5555 or ipc://PATH, not '%s'", endpoint);
    /* ZeroMQ would wrap a larger number round to another port. */
    if (atoi(port) > 65535) quit("--bind has port %s; the highest is 65535", port);
    if (!strcasecmp(host, "localhost")) strcpy(host, "127.0.0.1");
    if (!may_be_remote && !is_loopback(host))
        quit("%s is beyond loopback, where anyone could use the service; give --secret-key and "
             "--allow (see dfrc keygen), or --insecure",
             endpoint);
    snprintf(checked, room, "tcp://%s:%.5s", host, port);
}

const char *bind_endpoint(void *socket, const char *endpoint, int may_be_remote) {
    static char bound[300];
    char checked[sizeof bound];
    if (!strncmp(endpoint, "ipc://", 6)) {
        check_socket_file(endpoint + 6);
    } else {
        check_address(endpoint, may_be_remote, checked, sizeof checked);
        endpoint = checked;
    }
    const int ipv6 = strchr(endpoint, '[') != NULL;
    size_t size = sizeof bound;
    if (zmq_setsockopt(socket, ZMQ_IPV6, &ipv6, sizeof ipv6) || zmq_bind(socket, endpoint) ||
        zmq_getsockopt(socket, ZMQ_LAST_ENDPOINT, bound, &size))
        quit("cannot bind %s: %s", endpoint, zmq_strerror(errno));
    return bound;
}
