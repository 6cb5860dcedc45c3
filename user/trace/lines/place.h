/* Where a trace line stands, for errors. */
#pragma once

#include <stdint.h>

struct place {
    uint32_t file, line;
};
