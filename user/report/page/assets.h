/* The page's HTML, CSS and JavaScript, from the files beside this one. */
#pragma once

extern const char asset_html[], asset_style[], asset_script[];
