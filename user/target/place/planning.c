#include "target/place/planning.h"

#include <stdarg.h>

void planning_warn(struct planning *planning, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    char *text = xvasprintf(format, args);
    va_end(args);

    ARRAY_FOR_EACH (warning, planning->warnings) {
        if (!strcmp(*warning, text)) {
            free(text);
            return;
        }
    }
    ARRAY_PUSH(planning->warnings, text);
}

int planning_risk(struct planning *planning, const char *way_out, struct error *error)
{
    struct error harm = *error;

    if (!planning->unsafe_probes)
        return error_set(error, ENOTSUP, "%s; %s, or take the risk with --unsafe-probes", harm.text, way_out);
    planning_warn(planning, "%s; it is probed all the same, as --unsafe-probes asks", harm.text);
    return 0;
}
