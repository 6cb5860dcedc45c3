/* A command's options are one table, from which both parsing and --help come. The command line is parsed
 * whole; the command then asks for options by their long names. */
#pragma once

#include "base/array.h"
#include "base/error.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* A table ends with a zeroed entry. */
struct option_spec {
    const char *name;
    char letter;       /* 0 if it has none */
    const char *value; /* "FILE", or "a|b|c" for a choice; NULL for a flag */
    const char *help;
};

struct args {
    const struct command *command;
    ARRAY(struct given_option {
        const struct option_spec *spec;
        const char *value;
    }) options;
    ARRAY(const char *) operands;
    /* The operands from this one on came after "--". A NULL follows the last, as execvp wants. */
    size_t after_dashes;
};

enum {
    COMMAND_TABLES_MAX = 6
};

struct command {
    const char *name;
    const char *summary;
    const char *usage;    /* what follows "hlctrace " */
    const char *examples; /* lines of "# comment" and "hlctrace ..." */
    const struct option_spec *tables[COMMAND_TABLES_MAX];
    /* Returns an exit_status, or a negative errno with `error` filled in. */
    int (*run)(const struct args *args, struct error *error);
};

int args_parse(const struct command *command, int argc, char **argv, struct args *args, struct error *error);
void args_free(struct args *args);
void args_print_help(FILE *out, const struct command *command);

bool args_flag(const struct args *args, const char *name);

/* The last value given, or NULL. */
const char *args_value(const struct args *args, const char *name);

/* Every value given, in order. The caller frees the array. */
const char **args_values(const struct args *args, const char *name, size_t *count);

/* These leave the result as it is if the option was not given. */
int args_integer(const struct args *args, const char *name, int64_t least, int64_t most, int64_t *value,
                 struct error *error);
int args_duration(const struct args *args, const char *name, int64_t least_ns, int64_t *value_ns,
                  struct error *error);
/* "4096", "64K", "10M", "2G". */
int args_size(const struct args *args, const char *name, int64_t least, int64_t *bytes, struct error *error);

/* The position of the value among the option's choices, which parsing has checked, or `otherwise`. */
int args_choice(const struct args *args, const char *name, int otherwise);
