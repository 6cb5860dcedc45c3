# make bench-overhead   what tracing costs, as Markdown in build/bench/overhead.md; QUICK=1 takes less time
# make soak             traces a busy workload for SOAK_SECONDS, and fails on a leak or a miscount
SOAK_SECONDS ?= 600
OVERHEAD := $(BUILD)/tools/bench/overhead
IN_OWN_NETWORK = HLCTRACE=$(abspath $(BUILD))/hlctrace PYTHONPATH=tests/e2e:tools/bench \
	$(PYTHON) -B tests/e2e/isolation.py $(PYTHON) -B

.PHONY: bench bench-overhead soak

bench: bench-overhead

$(OVERHEAD)_load $(OVERHEAD)_empty: %: %.o $(BUILD)/libhlctrace.a
	$(call say,LINK,$@)
	$(Q)$(CC) $(ALL_CFLAGS) $(LDFLAGS) -o $@ $^ $(LIBS)

$(OVERHEAD)_empty.bpf.o: tools/bench/overhead_empty.bpf.c
	$(call say,BPF,$<)
	@mkdir -p $(@D)
	$(Q)$(CLANG) $(BPF_CFLAGS) -c -o $@ $<

$(BUILD)/tidy/tools/bench/overhead_empty.bpf.c.ok: TIDY_FLAGS = $(BPF_CFLAGS)

bench-overhead: all $(OVERHEAD)_load $(OVERHEAD)_empty $(OVERHEAD)_empty.bpf.o
	@tools/install-deps bench
	$(Q)$(IN_OWN_NETWORK) tools/bench/overhead.py $(if $(QUICK),--quick) $(BUILD)/bench/overhead.md

soak: all $(OVERHEAD)_load
	$(Q)$(IN_OWN_NETWORK) tools/soak.py $(SOAK_SECONDS)
