/* The options that the commands that check have in common. */
#pragma once

#include "cli/args.h"
#include "detect/detector.h"
#include "report/printer.h"

extern const struct option_spec predicate_options[]; /* -e, --predicates, --clock, --engine, --jobs, ... */
extern const struct option_spec epsilon_options[];   /* --epsilon */
extern const struct option_spec format_options[];    /* --format */
extern const struct option_spec result_options[];    /* --format, --first */

struct check_settings {
    ARRAY(struct property) properties; /* may be empty; it owns their names and predicates */
    struct detector_options detector;
    enum trace_clock clock;
    enum format format;
    bool epsilon_given, epsilon_auto;
    bool first_only;
    bool verbose;
    size_t notices_said;
};

/* Reads whichever of the tables above the command has, and parses the predicates. */
int check_settings_read(const struct args *args, struct check_settings *settings, struct error *error);

/* Fails unless there is a predicate and, for GOAL_FINDINGS, an epsilon. */
int check_settings_require(const struct check_settings *settings, struct error *error);

/* Turns --epsilon auto into a number from the catalog's clock samples, and says what it chose. */
int check_settings_resolve(struct check_settings *settings, const struct catalog *catalog,
                           struct error *error);

/* Fails if a predicate names something that the catalog lacks. A check does this itself; it is for commands
 * that have something to start first. */
int check_settings_bind(const struct check_settings *settings, const struct catalog *catalog,
                        struct error *error);

/* Prints those of the recorders' warnings that it has not printed yet. */
void check_settings_say_notices(struct check_settings *settings, const struct catalog *catalog);

void check_settings_free(struct check_settings *settings);
