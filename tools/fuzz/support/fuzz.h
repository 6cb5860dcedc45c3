/* What each target defines, and what they share. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* Returns 0. A target shows a fault by aborting, or through the sanitizers. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define FUZZ_REQUIRE(condition)                                                                              \
    do {                                                                                                     \
        if (!(condition)) {                                                                                  \
            fprintf(stderr, "%s:%d: does not hold: %s\n", __FILE__, __LINE__, #condition);                   \
            abort();                                                                                         \
        }                                                                                                    \
    } while (0)

/* A file in memory that holds the bytes, for parsers that want a path. The caller closes `fd`. */
struct fuzz_file {
    int fd;
    char path[32];
};

struct fuzz_file fuzz_file_new(const uint8_t *data, size_t size);
