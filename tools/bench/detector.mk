# make bench writes its tables and plots to build/bench; QUICK=1 uses shorter traces and takes a few minutes.
.PHONY: bench bench-detector

bench: bench-detector

bench-detector:
	@tools/install-deps bench
	@$(MAKE) $(JOBS) all
	$(Q)$(PYTHON) -B tools/bench/detector.py $(BUILD)/hlctrace $(BUILD)/bench $(if $(QUICK),--quick)
