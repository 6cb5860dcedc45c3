#include "cli/status.h"

#include "base/nanos.h"
#include "cli/say.h"
#include "report/wording.h"

#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    BAR_COLUMNS = 24,
    DEFAULT_COLUMNS = 80
};

#define FIRST_DRAW_NS (500 * MILLISECOND)
#define REDRAW_NS     (200 * MILLISECOND)

struct status_line status_start(void)
{
    int64_t now_ns = time_now(CLOCK_MONOTONIC);

    return (struct status_line){
        .enabled = say_is_on_terminal(), .began_ns = now_ns, .due_ns = now_ns + FIRST_DRAW_NS};
}

bool status_due(struct status_line *line)
{
    if (!line->enabled || time_now(CLOCK_MONOTONIC) < line->due_ns)
        return false;
    line->due_ns = time_now(CLOCK_MONOTONIC) + REDRAW_NS;
    /* A job in the background must leave the shell's prompt alone. */
    return tcgetpgrp(STDERR_FILENO) == getpgrp();
}

/* The cursor is left at the start, so that whatever is printed next replaces the line. */
static void draw(struct status_line *line, const char *text)
{
    struct winsize size = {0};
    int columns = !ioctl(STDERR_FILENO, TIOCGWINSZ, &size) && size.ws_col ? size.ws_col : DEFAULT_COLUMNS;

    fprintf(stderr, "\r%.*s\033[K\r", columns - 1, text);
    line->drawn = true;
}

void status_draw_progress(struct status_line *line, double fraction, uint64_t events)
{
    int64_t spent_ns = time_now(CLOCK_MONOTONIC) - line->began_ns;
    char bar[BAR_COLUMNS + 1] = {0};
    char left[64] = "";
    char text[192];

    fraction = MAX(0, MIN(fraction, 1));
    for (int i = 0; i < BAR_COLUMNS; i++)
        bar[i] = i < fraction * BAR_COLUMNS ? '#' : '-';
    if (fraction >= 0.01)
        snprintf(left, sizeof(left), ", about %.0f s left",
                 (double)spent_ns * (1 - fraction) / fraction / SECOND + 0.5);
    snprintf(text, sizeof(text), "[%s] %3d%%  %s%s", bar, (int)(fraction * 100),
             wording_count(events, "event").text, left);
    draw(line, text);
}

void status_draw_live(struct status_line *line, const struct order_totals *totals, int64_t watermark_ns)
{
    int64_t lag_ns = MAX(time_sub(time_now(CLOCK_REALTIME), watermark_ns), 0);
    char lag[64] = "waiting for a source";
    char text[256];

    if (watermark_ns != TIME_MIN)
        snprintf(lag, sizeof(lag), "lag %lld ms", (long long)(lag_ns / MILLISECOND));
    snprintf(text, sizeof(text), "%s, %s, %llu lost, %s", wording_count(totals->events, "event").text,
             wording_count(totals->messages, "message").text, (unsigned long long)totals->lost, lag);
    draw(line, text);
}

void status_clear(struct status_line *line)
{
    if (line->drawn)
        fputs("\r\033[K", stderr);
    line->drawn = false;
}
