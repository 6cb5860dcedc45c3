# Each file has its own stamp, so a second run checks only what changed. LINT_ONLY='user/order/%' narrows it.
LINT_ONLY ?= %
lint_find = $(filter $(LINT_ONLY),$(shell find .ci bpf debian docs include tests tools user vmlinux -type f $(1) 2>/dev/null))
LINT_C = $(call lint_find,\( -name '*.[ch]' -o -name '*.cc' \))
LINT_PYTHON = $(call lint_find,-name '*.py')
LINT_SHELL = $(call lint_find,-exec grep -qE '^#!.*[/ ](ba)?sh$$' {} \; -not -name '*.py' -not -name '*.[ch]' -print)

.PHONY: lint lint-format lint-tidy lint-scripts format

lint: lint-format lint-scripts lint-tidy

format:
	$(Q)clang-format -i $(LINT_C)

lint-format:
	$(call say,FORMAT,'C sources')
	$(Q)$(if $(LINT_C),clang-format --dry-run --Werror $(LINT_C))

lint-scripts:
	$(call say,LINT,scripts)
	$(Q)$(if $(LINT_SHELL),shellcheck $(LINT_SHELL))
	$(Q)$(if $(LINT_PYTHON),$(PYTHON) -m flake8 $(LINT_PYTHON) && $(PYTHON) -m mypy $(LINT_PYTHON))

lint-tidy: $(patsubst %,$(BUILD)/tidy/%.ok,$(filter %.c %.cc,$(LINT_C)))

TIDY_FLAGS = -std=gnu11 $(WARNINGS) $(DEFINES) $(INCLUDES)
$(BUILD)/tidy/bpf/%: TIDY_FLAGS = $(BPF_CFLAGS)
$(BUILD)/tidy/%.cc.ok: TIDY_FLAGS = -std=gnu++20 -Wall -Wextra -Werror -Iinclude

$(BUILD)/tidy/%.ok: % .clang-tidy | $(SKELETONS)
	$(call say,TIDY,$<)
	@mkdir -p $(@D)
	$(Q)clang-tidy --quiet $< -- $(TIDY_FLAGS) > $@.log 2>&1 || { cat $@.log; exit 1; }
	$(Q)$(CLANG) $(TIDY_FLAGS) -MM -MP -MT $@ -MF $@.d $<
	@touch $@

-include $(shell find $(BUILD)/tidy -name '*.d' 2>/dev/null)
