/* How the long-running parts tell the user that a server or a host has gone or come back. */
#pragma once

/* It takes one sentence, and may be called on any thread. */
typedef void notifier(const char *format, ...) __attribute__((format(printf, 1, 2)));

static inline void notify_nobody(const char *format, ...)
{
    (void)format;
}
