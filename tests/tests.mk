# Each tests/unit/test_*.c is one cmocka program; tests/unit/support/ is linked into all of them.
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c))
UNIT_SUPPORT := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/unit/support/*.c))
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

.PHONY: test test-unit test-sanitized test-e2e test-drills test-build

test:
	@tools/install-deps test
	@$(MAKE) $(JOBS) test-build
	@$(MAKE) $(JOBS) test-unit
	@$(MAKE) $(JOBS) test-sanitized
	@$(MAKE) test-e2e

test-build: all $(UNIT_TESTS)

$(BUILD)/tests/unit/support.a: $(UNIT_SUPPORT)
	@mkdir -p $(@D)
	$(Q)rm -f $@ && $(AR) rcs $@ $^

$(UNIT_TESTS): %: %.o $(BUILD)/tests/unit/support.a $(BUILD)/libhlctrace.a
	$(call say,LINK,$@)
	$(Q)$(CC) $(ALL_CFLAGS) $(LDFLAGS) -o $@ $^ -lcmocka $(LIBS)

# make unit-NAME runs tests/unit/test_NAME.c alone.
unit-%: $(BUILD)/tests/unit/test_%
	@$< > $<.log 2>&1; status=$$?; cat $<.log; exit $$status

test-unit: $(patsubst $(BUILD)/tests/unit/test_%,unit-%,$(UNIT_TESTS))

sanitized-%:
	@$(MAKE) BUILD=$(BUILD)/sanitized CFLAGS='-O1 -g' INSTRUMENT='$(SANITIZERS)' $*

test-sanitized: sanitized-test-unit

# PYTEST='-k redis' chooses tests.
test-e2e: all
	$(Q)HLCTRACE=$(abspath $(BUILD))/hlctrace $(PYTHON) -m pytest tests/e2e -m 'not drill' $(PYTEST)

test-drills:
	@tools/install-deps test
	@$(MAKE) $(JOBS) all
	$(Q)HLCTRACE=$(abspath $(BUILD))/hlctrace $(PYTHON) -m pytest tests/e2e -m drill $(PYTEST)
