#include "trace/claims.h"

int claims_take(struct claims *claims, const struct catalog *catalog, uint32_t process, const char *owner,
                const char *file, struct error *error)
{
    if (!claims)
        return 0;
    ARRAY_EXTEND_TO(claims->by_process, (size_t)process + 1);

    struct claim *claim = &claims->by_process.items[process];

    if (!claim->owner)
        *claim = (struct claim){owner, xstrdup(file)};
    if (claim->owner == owner)
        return 0;
    return error_set(
        error, EEXIST,
        "process '%s' is in both %s and %s; leave one out, or, if they are halves of one run, dump "
        "each and give the lines together",
        catalog_process_name(catalog, process), claim->file, file);
}

void claims_free(struct claims *claims)
{
    ARRAY_FOR_EACH (claim, claims->by_process)
        free(claim->file);
    ARRAY_FREE(claims->by_process);
}
