/* A name stands for the function of one module, but others may have their own, as when a static library is
 * linked into a program and into its plugin. Whether that is the same function cannot be told, so it is a
 * warning, unless another spec probes it. */
#pragma once

#include "target/place/site.h"

struct namesakes {
    ARRAY(struct namesake {
        const struct module *module;
        char *function;
        bool is_probed;
    }) all;
};

/* `sites` are those that were found for the spec. */
void namesakes_add(struct namesakes *namesakes, struct process *process, const struct spec *spec,
                   const struct sites *sites);

/* Call it once all specs have been added. */
void namesakes_warn(const struct namesakes *namesakes, struct planning *planning);

void namesakes_free(struct namesakes *namesakes);
