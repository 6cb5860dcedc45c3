/* Sentences for the summary, each said once. A zeroed list is empty. */
#pragma once

#include "base/array.h"

struct warnings {
    ARRAY(char *) texts;
};

/* Takes the text, which may be NULL. */
void warnings_add(struct warnings *warnings, char *text);
void warnings_free(struct warnings *warnings);
