/* Named predicates, from the command line and from files. */
#pragma once

#include "cli/settings.h"

/* "PREDICATE" or "NAME: PREDICATE". */
int properties_add(struct check_settings *settings, const char *text, struct error *error);

/* One predicate a line, and # starts a comment. A predicate goes on over several lines while a parenthesis is
 * open, and where a line ends or begins with && or ||. */
int properties_add_file(struct check_settings *settings, const char *path, struct error *error);
