#include "detect/warnings.h"

void warnings_add(struct warnings *warnings, char *text)
{
    if (!text)
        return;
    ARRAY_FOR_EACH (known, warnings->texts) {
        if (!strcmp(*known, text)) {
            free(text);
            return;
        }
    }
    ARRAY_PUSH(warnings->texts, text);
}

void warnings_free(struct warnings *warnings)
{
    ARRAY_FOR_EACH (text, warnings->texts)
        free(*text);
    ARRAY_FREE(warnings->texts);
}
