# make fuzz       runs libFuzzer, with ASan and UBSan, on each tools/fuzz/NAME.c for FUZZ_SECONDS; FUZZ=NAME chooses
#
# A target starts from tests/fuzz/NAME/, and from the words in tools/fuzz/NAME.dict if there is one. An input that
# fails is left in build/fuzz/found/NAME/. Once it is fixed, move it to tests/fuzz/NAME/ under a name that says what
# it is: make test replays everything there.
FUZZ_TARGETS := $(patsubst tools/fuzz/%.c,%,$(wildcard tools/fuzz/*.c))
FUZZ ?= $(FUZZ_TARGETS)
FUZZ_SECONDS ?= 600
FUZZ_FLAGS ?=
FUZZ_SUPPORT := $(patsubst %.c,$(BUILD)/%.o,$(filter-out %/replay.c,$(wildcard tools/fuzz/support/*.c)))

.PHONY: fuzz

fuzz:
	$(if $(filter-out $(FUZZ_TARGETS),$(FUZZ)),$(error FUZZ must be among: $(FUZZ_TARGETS)))
	@tools/install-deps test
	@$(MAKE) BUILD=$(BUILD)/fuzz CC=$(CLANG) CFLAGS='-O1 -g -Wno-error' \
		INSTRUMENT='$(SANITIZERS) -fsanitize=fuzzer-no-link' $(FUZZ:%=run-fuzzer-%)

$(BUILD)/tools/fuzz/%.fuzzer: $(BUILD)/tools/fuzz/%.o $(FUZZ_SUPPORT) $(BUILD)/libhlctrace.a
	$(call say,LINK,$@)
	$(Q)$(CC) $(ALL_CFLAGS) -fsanitize=fuzzer $(LDFLAGS) -o $@ $^ $(LIBS)

# ASan's own quarantine of 256 MB would have most of the time go to page faults.
run-fuzzer-%: export ASAN_OPTIONS ?= quarantine_size_mb=8:allocator_release_to_os_interval_ms=-1
run-fuzzer-%: $(BUILD)/tools/fuzz/%.fuzzer
	$(call say,FUZZ,"$* for $(FUZZ_SECONDS) s; the log is $<.log")
	@mkdir -p $(BUILD)/corpus/$* $(BUILD)/found/$*
	$(Q)$< -max_total_time=$(FUZZ_SECONDS) -timeout=25 -artifact_prefix=$(BUILD)/found/$*/ \
		$(addprefix -dict=,$(wildcard tools/fuzz/$*.dict)) $(FUZZ_FLAGS) \
		$(BUILD)/corpus/$* $(wildcard tests/fuzz/$*) > $<.log 2>&1 || { tail -n 60 $<.log; exit 1; }
	@tail -n 1 $<.log

$(BUILD)/tools/fuzz/%.replay: $(BUILD)/tools/fuzz/%.o $(BUILD)/tools/fuzz/support/replay.o $(FUZZ_SUPPORT) \
		$(BUILD)/libhlctrace.a
	$(call say,LINK,$@)
	$(Q)$(CC) $(ALL_CFLAGS) $(LDFLAGS) -o $@ $^ -lcmocka $(LIBS)

# make replay-NAME runs the kept cases of one target.
replay-%: $(BUILD)/tools/fuzz/%.replay
	@$< $(wildcard tests/fuzz/$*/*) > $<.log 2>&1; status=$$?; cat $<.log; exit $$status

test-build: $(FUZZ_TARGETS:%=$(BUILD)/tools/fuzz/%.replay)
test-unit: $(FUZZ_TARGETS:%=replay-%)
