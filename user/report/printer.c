#include "report/printer.h"

#include "base/number.h"
#include "report/json_results.h"
#include "report/text.h"

#include <sys/ioctl.h>
#include <unistd.h>

enum {
    COLUMNS_LEAST = 20,
    COLUMNS_USUAL = 80,
    COLUMNS_MOST = 1000
};

/* NULL if the variable is unset or empty. */
static const char *environment(const char *name)
{
    const char *value = getenv(name);

    return value && *value ? value : NULL;
}

/* By its name, because the locale that ssh brings along is often not installed. */
static bool locale_is_utf8(void)
{
    const char *name = environment("LC_ALL") ?: environment("LC_CTYPE") ?: environment("LANG") ?: "C";

    return strcasestr(name, "utf-8") || strcasestr(name, "utf8");
}

static unsigned terminal_columns(int fd)
{
    struct winsize size;
    int64_t columns;

    if (!ioctl(fd, TIOCGWINSZ, &size) && size.ws_col)
        columns = size.ws_col;
    else if (!number_parse(environment("COLUMNS") ?: "", &columns))
        columns = COLUMNS_USUAL;
    return columns < COLUMNS_LEAST ? COLUMNS_LEAST : columns > COLUMNS_MOST ? COLUMNS_MOST : columns;
}

struct printer printer_for(FILE *out, const struct catalog *catalog, enum format format)
{
    struct printer printer = {.out = out, .catalog = catalog, .format = format};

    if (format == FORMAT_TEXT && isatty(fileno(out))) {
        printer.terminal = true;
        printer.color = !environment("NO_COLOR") && strcmp(environment("TERM") ?: "dumb", "dumb");
        printer.columns = terminal_columns(fileno(out));
        printer.ascii = !locale_is_utf8();
    }
    return printer;
}

void printer_result(const struct printer *printer, const struct result *result)
{
    (printer->format == FORMAT_JSON ? json_result : text_result)(printer, result);
    fflush(printer->out);
}

void printer_summary(const struct printer *printer, const struct summary *summary)
{
    (printer->format == FORMAT_JSON ? json_summary : text_summary)(printer, summary);
    fflush(printer->out);
}

void printer_margin(const struct printer *printer, const struct property *property,
                    const struct result *result, const struct summary *summary)
{
    (printer->format == FORMAT_JSON ? json_margin : text_margin)(printer, property, result, summary);
    fflush(printer->out);
}

void printer_step(const struct printer *printer, const struct step *step)
{
    (printer->format == FORMAT_JSON ? json_step : text_step)(printer, step);
}
