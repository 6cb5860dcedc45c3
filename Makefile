# make            builds build/hlctrace and installs nothing; V=1 shows the commands
# make demo       installs what is missing (as root), builds, and runs the demo
# make test       the same set-up, then the unit tests (also under sanitizers) and the end-to-end tests
# make lint       clang-format, clang-tidy, shellcheck, flake8 and mypy

VERSION := 0.1.0
BUILD ?= build
CLANG ?= clang
BPFTOOL ?= $(or $(shell command -v bpftool),/usr/sbin/bpftool)
PYTHON ?= /usr/bin/python3
JOBS = $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Werror -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla
INCLUDES := -Iuser -Iinclude -isystem $(BUILD)/generated
DEFINES := -D_GNU_SOURCE -DHLCTRACE_VERSION='"$(VERSION)"'
ALL_CFLAGS = -std=gnu11 -pthread $(WARNINGS) $(DEFINES) $(INCLUDES) $(CPPFLAGS) $(CFLAGS) $(INSTRUMENT)
LIBS := -Wl,--as-needed -lbpf -ldw -lelf -liberty -lZydis -lz3 -lgmp -lyajl -lutf8proc -lnats -lzstd -llzma -lz -lm

BPF_CFLAGS = -target bpf -mcpu=v3 -O2 -g -D__TARGET_ARCH_x86 -Wall -Wextra -Werror -Iinclude -Ivmlinux -Ibpf \
	-ffile-prefix-map=$(CURDIR)=. -idirafter /usr/include/$(shell $(CC) -print-multiarch)

Q := $(if $(V),,@)
say = $(if $(V),,@printf '  %-7s %s\n' $(1) $(2))

CLI_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard user/cli/*.c))
LIB_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(filter-out user/cli/%,$(wildcard user/*/*.c user/*/*/*.c)))
SKELETONS := $(patsubst bpf/%.bpf.c,$(BUILD)/generated/%.skel.h,$(wildcard bpf/*.bpf.c))

.PHONY: all clean demo
.DELETE_ON_ERROR:
.SECONDARY:
MAKEFLAGS += --no-print-directory --no-builtin-rules

all: $(BUILD)/hlctrace

$(BUILD)/hlctrace: $(CLI_OBJECTS) $(BUILD)/libhlctrace.a
	$(call say,LINK,$@)
	$(Q)$(CC) $(ALL_CFLAGS) $(LDFLAGS) -o $@ $^ $(LIBS)

$(BUILD)/libhlctrace.a: $(LIB_OBJECTS)
	$(call say,AR,$@)
	$(Q)rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/%.o: %.c | $(BUILD)/.deps-checked
	$(call say,CC,$<)
	@mkdir -p $(@D)
	$(Q)$(CC) $(ALL_CFLAGS) -MD -MP -c -o $@ $<

$(filter $(BUILD)/user/capture/%,$(LIB_OBJECTS)): | $(SKELETONS)

$(BUILD)/bpf/%.bpf.o: bpf/%.bpf.c | $(BUILD)/.deps-checked
	$(call say,BPF,$<)
	@mkdir -p $(@D)
	$(Q)$(CLANG) $(BPF_CFLAGS) -MMD -MP -c -o $@ $<
	$(Q)llvm-strip -g $@

$(BUILD)/generated/%.skel.h: $(BUILD)/bpf/%.bpf.o
	$(call say,SKEL,$@)
	@mkdir -p $(@D)
	$(Q)$(BPFTOOL) gen skeleton $< name $*_bpf > $@

# Only a hint: the libraries may have come from somewhere other than Debian's packages.
$(BUILD)/.deps-checked:
	@tools/install-deps --check build || true
	@mkdir -p $(@D) && touch $@

demo:
	@tools/install-deps build
	@$(MAKE) $(JOBS) all
	@$(BUILD)/hlctrace demo

clean:
	rm -rf $(BUILD)

include $(wildcard user/*/*.mk tests/*.mk tests/*/*.mk tools/*.mk tools/*/*.mk)
-include $(shell find $(addprefix $(BUILD)/,user bpf tests tools) -name '*.d' 2>/dev/null)
