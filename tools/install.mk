# make install, make uninstall   under $(DESTDIR)$(PREFIX)
# make deb                       build/hlctrace_VERSION_ARCH.deb, from a copy of the sources under build/deb/
# make test-package              installs the last commit's package out of the machine's sight, and runs it

PREFIX ?= /usr/local
# Debian's zsh looks in site-functions under /usr/local, but in vendor-completions under /usr.
ZSH_COMPLETIONS ?= $(PREFIX)/share/zsh/site-functions

.PHONY: install uninstall deb test-package manual

manual: $(addprefix $(BUILD)/package/hlctrace.,1 bash zsh)

$(BUILD)/package/hlctrace.%: tools/package/hlctrace.%.in tools/package/from-help $(BUILD)/hlctrace
	$(call say,GEN,$@)
	@mkdir -p $(@D)
	$(Q)tools/package/from-help $(BUILD)/hlctrace $< > $@

# $(call each_installed,F) calls F with the mode, the source and the place of each file.
define each_installed
$(call $(1),755,$(BUILD)/hlctrace,$(PREFIX)/bin/hlctrace)
$(call $(1),644,include/hlctrace.h,$(PREFIX)/include/hlctrace.h)
$(call $(1),644,$(BUILD)/package/hlctrace.1,$(PREFIX)/share/man/man1/hlctrace.1)
$(call $(1),644,$(BUILD)/package/hlctrace.bash,$(PREFIX)/share/bash-completion/completions/hlctrace)
$(call $(1),644,$(BUILD)/package/hlctrace.zsh,$(ZSH_COMPLETIONS)/_hlctrace)
endef
install_one = $(Q)install -D -m $(1) $(2) '$(DESTDIR)$(3)' && printf '  INSTALL %s\n' '$(DESTDIR)$(3)'
uninstall_one = $(Q)rm -f '$(DESTDIR)$(3)' && printf '  RM      %s\n' '$(DESTDIR)$(3)'

install: all manual
	$(call each_installed,install_one)

uninstall:
	$(call each_installed,uninstall_one)

# dpkg-buildpackage writes beside the tree that it builds, and begins with `make clean`.
deb:
	$(Q)rm -rf $(BUILD)/deb && mkdir -p $(BUILD)/deb/hlctrace
	$(Q)cp -a Makefile bpf user include tools vmlinux docs debian $(BUILD)/deb/hlctrace
	$(Q)cd $(BUILD)/deb/hlctrace && env -u MAKEFLAGS -u BUILD -u PREFIX -u DESTDIR dpkg-buildpackage --build=binary --no-sign
	$(Q)cp $(BUILD)/deb/hlctrace_$(VERSION)_*.deb $(BUILD)
	$(Q)ls $(BUILD)/hlctrace_$(VERSION)_*.deb

test-package:
	@tools/install-deps test
	$(Q)env -u MAKEFLAGS -u BUILD tools/package/try
