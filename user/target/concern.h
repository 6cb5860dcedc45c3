/* Whether a library that is loaded late could change a plan. It costs much less than making the plan again,
 * and needs no process, which may have unloaded the library or exited by now. */
#pragma once

#include "target/plan.h"

enum concern {
    CONCERN_NONE,
    CONCERN_GLOBAL, /* it defines a global that a spec names */
    CONCERN_PLACE,  /* it has marks, or the place of a spec */
};

/* Takes the descriptor of a file that is called `path` under the directory `root`. */
enum concern concern_of_file(int fd, const char *path, int root, const struct plan_request *request);

/* Whether the spec names its library by a whole path under `root`, and that file has its place. */
bool concern_awaits(const struct spec *spec, int root);
