/* What the commands that check have in common: their options, and the loop from sources to printed results.
 */
#pragma once

#include "cli/args.h"
#include "detect/checker.h"
#include "report/printer.h"
#include "trace/input.h"

extern const struct option_spec predicate_options[]; /* -e, --predicates, --clock, --engine, --jobs, ... */
extern const struct option_spec epsilon_options[];   /* --epsilon */
extern const struct option_spec result_options[];    /* --format, --first */

struct check_settings {
    ARRAY(struct property) properties; /* may be empty */
    struct detector_options detector;
    enum trace_clock clock;
    enum format format;
    bool epsilon_given, epsilon_auto;
    bool first_only;
    bool verbose;
};

/* Reads whichever of the tables above the command has, and parses the predicates. */
int check_settings_read(const struct args *args, struct check_settings *settings, struct error *error);

/* Fails unless there is a predicate and, for GOAL_FINDINGS, an epsilon. */
int check_settings_require(const struct check_settings *settings, struct error *error);

/* Turns --epsilon auto into a number from the catalog's clock samples, and says what it chose. */
int check_settings_resolve(struct check_settings *settings, const struct catalog *catalog,
                           struct error *error);

void check_settings_free(struct check_settings *settings);

/* Opens the command's operands as traces, whole. */
int check_open_traces(const struct args *args, struct catalog *catalog, struct input **input,
                      struct error *error);

/* An order over all the input's sources, for commands that walk a trace themselves. */
struct order *check_order_for(const struct catalog *catalog, struct input *input, enum trace_clock clock,
                              int64_t epsilon_ns);

/* Reads one live source to its end. With predicates it prints findings as they come, and then the summary;
 * without, it prints the events if `print_events`, and says on stderr what was recorded. Returns an
 * exit_status or a negative errno. It returns before the source ends only on an error or with --first. */
int check_run_live(struct check_settings *settings, const struct catalog *catalog, struct source *source,
                   bool print_events, struct error *error);
