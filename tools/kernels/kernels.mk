# make test-kernels   boots Debian 12's own kernel in QEMU, and runs the capture tests and two real clocks there
#
# PYTEST='-k chrony' chooses among those two; GUEST_PYTEST='-k udp' chooses among the capture tests.
.PHONY: test-kernels

$(BUILD)/kernels/initramfs.cpio: tools/kernels/fetch tools/kernels/init
	$(call say,FETCH,$(@D))
	$(Q)tools/kernels/fetch $(@D)

test-kernels:
	@tools/install-deps kernels
	@$(MAKE) $(JOBS) all $(BUILD)/kernels/initramfs.cpio
	$(Q)HLCTRACE=$(abspath $(BUILD))/hlctrace PYTHONPATH=$(CURDIR)/tests/e2e \
		$(PYTHON) -m pytest -q -s -p no:cacheprovider tools/kernels $(PYTEST)
