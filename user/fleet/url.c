#include "fleet/url.h"

#include "base/number.h"

#include <ctype.h>
#include <strings.h>

#define ALPHANUMERIC "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
#define PLAIN        ALPHANUMERIC "-_"

enum {
    WORD_MAX = 64,
    DEFAULT_PORT = 4222,
};

bool run_url_recognise(const char *text)
{
    return !strncasecmp(text, "nats://", strlen("nats://")) || !strncasecmp(text, "tls://", strlen("tls://"));
}

static char *percent_decode(const char *text, size_t length)
{
    char *decoded = xstrndup(text, length), *out = decoded;

    for (const char *at = decoded; *at; at++) {
        if (*at == '%' && isxdigit((unsigned char)at[1]) && isxdigit((unsigned char)at[2])) {
            *out++ = (char)strtol((char[]){at[1], at[2], 0}, NULL, 16);
            at += 2;
        } else {
            *out++ = *at;
        }
    }
    *out = 0;
    return decoded;
}

static void read_secrets(const char *text, const char *end, struct run_url *url)
{
    const char *colon = memchr(text, ':', end - text);

    if (colon) {
        url->user = percent_decode(text, colon - text);
        url->password = percent_decode(colon + 1, end - colon - 1);
    } else if (end > text) {
        url->token = percent_decode(text, end - text);
    }
}

/* The library would take an empty host for this machine, so one is never let through. */
static int add_server(const char *text, struct run_url *url, struct error *error)
{
    bool bracketed = *text == '[';
    size_t length = bracketed ? strspn(text + 1, ALPHANUMERIC ":.%") : strspn(text, PLAIN ".");
    int64_t port = DEFAULT_PORT;

    if (!length || (bracketed && text[length + 1] != ']'))
        return error_set(error, EINVAL, "the NATS URL names no server; write nats://HOST[:PORT]/RUN");
    length += bracketed ? 2 : 0;
    if (text[length] &&
        (text[length] != ':' || !number_parse(text + length + 1, &port) || port < 1 || port > UINT16_MAX))
        return error_set(error, EINVAL,
                         "the server in the NATS URL is not HOST or HOST:PORT, with a port from 1 to 65535");
    ARRAY_PUSH(url->servers, xasprintf("nats://%.*s:%d", (int)length, text, (int)port));
    return 0;
}

int run_url_parse(const char *text, struct run_url *url, struct error *error)
{
    *url = (struct run_url){.tls = tolower((unsigned char)*text) == 't'};
    if (!run_url_recognise(text))
        return error_set(error, EINVAL, "a run is named as nats://HOST[:PORT]/RUN, or the same with tls://");

    const char *start = strstr(text, "://") + strlen("://");
    const char *at = strrchr(start, '@'); /* the last, so that a password may hold anything */
    const char *place = at ? at + 1 : start;
    size_t length = strcspn(place, "/");
    char *servers = xstrndup(place, length), *rest = servers;
    const char *run = place + length + (place[length] == '/');
    int status = 0;

    if (at)
        read_secrets(start, at, url);
    while (!status && rest)
        status = add_server(strsep(&rest, ","), url, error);
    free(servers);
    if (status)
        return status;
    if (!*run || strlen(run) > WORD_MAX || run[strspn(run, PLAIN)])
        return error_set(
            error, EINVAL,
            "the NATS URL must end in the name of a run, of 1 to %d letters, digits, '-' and '_', "
            "as in nats://HOST/RUN",
            WORD_MAX);
    url->run = xstrdup(run);
    url->name = xasprintf("%s://%s", url->tls ? "tls" : "nats", place);
    return 0;
}

void run_url_conceal(char *text)
{
    char *at = strrchr(text, '@');

    if (!at || !run_url_recognise(text))
        return;

    char *start = strstr(text, "://") + strlen("://");

    memset(start, '*', at - start);
}

void run_url_free(struct run_url *url)
{
    ARRAY_FOR_EACH (server, url->servers)
        free(*server);
    ARRAY_FREE(url->servers);
    free(url->name);
    free(url->run);
    free(url->user);
    free(url->password);
    free(url->token);
    *url = (struct run_url){0};
}

char *run_url_plain_word(const char *text)
{
    char *word = xstrndup(*text ? text : "_", *text ? strnlen(text, WORD_MAX) : 1);

    for (char *at = word; *(at += strspn(at, PLAIN));)
        *at = '_';
    return word;
}
