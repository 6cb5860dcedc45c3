# make bench-report   what the HTML report costs for ten million events, as Markdown in build/bench/report.md
.PHONY: bench bench-report

bench: bench-report

bench-report: all
	@tools/install-deps bench
	@mkdir -p $(BUILD)/bench
	$(Q)tools/bench/report $(BUILD)/hlctrace $(if $(QUICK),50,505) > $(BUILD)/bench/report.md
	@cat $(BUILD)/bench/report.md
