$(BUILD)/time-daemons/.unpacked: tools/fetch-time-daemons
	$(call say,FETCH,$(@D))
	$(Q)tools/fetch-time-daemons $(@D) && touch $@

test-drills: $(BUILD)/time-daemons/.unpacked
