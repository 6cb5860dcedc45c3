/* From a spec's expression to the fetch that computes it at one site. */
#pragma once

#include "target/place/site.h"

/* `site` is NULL for a watch. Returns -ENOENT if the process has no global of a name that is used. */
int compile_fetch(struct planning *planning, const struct spec *spec, const struct site *site,
                  struct fetch *fetch, struct error *error);
