/* Names that a person would read as one, but a trace keeps apart: they differ only in case, outer spaces or
 * Unicode form. A process or a variable that is split in two this way can hide a violation. */
#pragma once

#include "trace/catalog.h"

enum {
    LOOKALIKE_WARNINGS_MAX = 10
};

/* A zeroed one is empty. */
struct lookalikes {
    ARRAY(char *) warnings; /* the first few */
    size_t count;
};

/* What is left of a name without those differences: Unicode's NFKC_Casefold, trimmed. The caller frees it. */
char *lookalike_fold(const char *name);

/* A quick test: if it is true, folding would change nothing. */
bool lookalike_is_folded(const char *name, size_t length);

/* `plural` is what they name, such as "processes". */
void lookalikes_add(struct lookalikes *found, const char *plural, const char *a, const char *b);
void lookalikes_add_all(struct lookalikes *found, const struct lookalikes *more);
void lookalikes_search(struct lookalikes *found, const char *plural, const struct names *names);

/* Among its processes, its variables and its hosts. */
void lookalikes_search_catalog(struct lookalikes *found, const struct catalog *catalog);

void lookalikes_free(struct lookalikes *found);
