/* What `hlctrace skew` prints. */
#pragma once

#include "order/skew.h"
#include "report/printer.h"

void skew_survey_print(const struct printer *printer, const struct skew_survey *survey);
