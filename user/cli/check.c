#include "cli/checking.h"
#include "cli/commands.h"

static int run_check(const struct args *args, struct error *error)
{
    return check_run_traces(args, GOAL_FINDINGS, error);
}

const struct command check_command = {
    .name = "check",
    .summary = "Say whether a bad state could have held in recorded traces",
    .usage = "check TRACE... -e PREDICATE --epsilon D|auto|inf [OPTION]...",
    .examples = "# Could two nodes have led at once, if clocks differ by up to 10 ms?\n"
                "hlctrace check run.hlct -e 'count(leader) >= 2' --epsilon 10ms\n"
                "# Several hosts, with the clock bounds that they recorded\n"
                "hlctrace check a.hlct b.hlct -e 'count(leader) >= 2' --epsilon auto\n"
                "# Two named predicates in one pass, for a script\n"
                "hlctrace check run.hlct -e 'split: count(leader) >= 2' -e 'leak: sum(tokens) != 1' "
                "--epsilon 1ms --format json\n",
    .tables = {epsilon_options, predicate_options, result_options},
    .run = run_check,
};
