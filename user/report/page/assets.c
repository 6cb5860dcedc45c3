#include "report/page/assets.h"

/* report.mk makes this file's object depend on the ones that it includes. */
#define FILE_BYTES(name) ".incbin \"user/report/page/" name "\"\n"
#define ASSET(symbol, bytes)                                                                                 \
    __asm__(".pushsection .rodata\n.global " #symbol "\n" #symbol ":\n" bytes ".byte 0\n.popsection")

ASSET(asset_html, FILE_BYTES("page.html"));
ASSET(asset_style, FILE_BYTES("page.css"));
ASSET(asset_script,
      FILE_BYTES("common.js") FILE_BYTES("drawing.js") FILE_BYTES("diagram.js") FILE_BYTES("page.js"));
