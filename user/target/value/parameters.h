/* Where a function's arguments are when it is entered, and its result when it returns. */
#pragma once

#include "target/place/site.h"
#include "target/value/value.h"

struct parameters {
    ARRAY(Dwarf_Die) all; /* as the source declares them */
};

void parameters_list(Dwarf_Die *function, struct parameters *parameters);

/* The position of the parameter, or -1. */
int parameters_position(const struct site *site, const char *name);

/* `by_name` says that the position came from parameters_position. */
int parameters_argument(struct planning *planning, const struct site *site, size_t position, bool by_name,
                        struct value *value, struct error *error);
int parameters_result(struct planning *planning, const struct site *site, struct value *value,
                      struct error *error);
