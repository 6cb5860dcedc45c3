# make bench-workers   what a second worker gains, as Markdown in build/bench/workers.md; QUICK=1 takes less time
.PHONY: bench bench-workers

bench: bench-workers

bench-workers: all
	@tools/install-deps bench
	$(Q)$(IN_OWN_NETWORK) tools/bench/workers.py $(if $(QUICK),--quick) $(BUILD)/bench/workers.md
