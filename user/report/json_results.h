/* The JSON form of what printer.h prints. Keys are only ever added. */
#pragma once

#include "report/printer.h"

void json_result(const struct printer *printer, const struct result *result);
void json_summary(const struct printer *printer, const struct summary *summary);

/* The summary of a run that checked nothing: it has the counts and the doubts, and no verdict. */
void json_totals(const struct printer *printer, const struct summary *summary);

void json_margin(const struct printer *printer, const struct property *property, const struct result *result,
                 const struct summary *summary);
void json_step(const struct printer *printer, const struct step *step);
