#include "cli/say.h"

#include "base/alloc.h"
#include "base/escape.h"

#include <stdarg.h>
#include <string.h>
#include <unistd.h>

bool say_is_on_terminal(void)
{
    const char *terminal = getenv("TERM");

    return isatty(STDERR_FILENO) && terminal && strcmp(terminal, "dumb");
}

/* Whatever message quotes a URL, the user and password in it are not shown. */
static void hide_credentials(char *text)
{
    static const char mark[] = "://";

    for (char *at = text; (at = strstr(at, mark));) {
        at += strlen(mark);

        const char *host = memrchr(at, '@', strcspn(at, " \n"));

        if (host && host > at) {
            *at = '*';
            memmove(at + 1, host, strlen(host) + 1);
        }
    }
}

/* One write, so that a script waiting for the line never sees half of it. */
static void put_lines(char *text)
{
    char *whole = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&whole, &size);

    if (!out)
        alloc_failed();
    /* The cursor may stand at the start of a status line. */
    fputs(say_is_on_terminal() ? "\033[Khlctrace: " : "hlctrace: ", out);
    for (const char *line; (line = strsep(&text, "\n"));) {
        escape_terminal(out, line);
        fputc('\n', out);
    }
    fclose(out);
    fwrite(whole, 1, size, stderr);
    free(whole);
}

void say(const char *format, ...)
{
    va_list args;

    va_start(args, format);
    char *text = xvasprintf(format, args);
    va_end(args);

    hide_credentials(text);
    put_lines(text);
    free(text);
}

void say_error(const struct error *error)
{
    say("error: %s", error->text);
}
