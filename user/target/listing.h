/* What a process or a file offers to probe. Needs no privileges beyond reading it. */
#pragma once

#include "base/array.h"
#include "base/error.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum listed_kind {
    LISTED_ANNOTATION,
    LISTED_USDT,
    LISTED_FUNCTION,
    LISTED_GLOBAL,
    LISTED_KINDS,
};

struct listed_parameter {
    char *name, *type;
};

struct listed {
    enum listed_kind kind;
    char *name;    /* an annotation's variable, or what to write in a spec */
    char *module;  /* its path */
    char *library; /* what to write before the name, or NULL */
    char *detail;  /* an annotation's place, a global's or a result's type; or NULL */
    uint64_t address, size;
    bool has_parameters; /* they are known, even if there are none */
    ARRAY(struct listed_parameter) parameters;
};

struct listing_request {
    pid_t pid; /* or 0, and a path */
    const char *path;
    const char *pattern; /* a part of the name, or a glob for all of it; or NULL */
    unsigned kinds;      /* a bit for each */
};

/* By module, the executable first; then by kind and name. */
struct listing {
    ARRAY(struct listed) all;
    ARRAY(char *) warnings;
};

/* Free the listing also after a failure. */
int listing_make(const struct listing_request *request, struct listing *listing, struct error *error);
void listing_free(struct listing *listing);
