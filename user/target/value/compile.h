/* From a spec's expressions to the fetches that compute them at one site. */
#pragma once

#include "target/place/site.h"
#include "target/readout.h"

/* `site` is NULL for a watch. Returns -ENOENT if the process has no global of a name that is used. */
int compile_readout(struct planning *planning, const struct spec *spec, const struct site *site,
                    struct readout *readout, struct error *error);
