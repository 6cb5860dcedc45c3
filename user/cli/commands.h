/* The commands, each in a file of its own, and the exit statuses that they share. */
#pragma once

#include "cli/args.h"

enum exit_status {
    EXIT_CLEAN = 0,
    EXIT_VIOLATION = 1,
    EXIT_ERROR = 2,
    EXIT_INCONCLUSIVE = 3,
};

extern const struct command attach_command;
extern const struct command check_command;
extern const struct command margin_command;
extern const struct command skew_command;
extern const struct command report_command;
extern const struct command export_command;
extern const struct command dump_command;
extern const struct command convert_command;
extern const struct command monitor_command;
extern const struct command worker_command;
extern const struct command sim_command;
extern const struct command list_command;
extern const struct command doctor_command;
extern const struct command demo_command;
