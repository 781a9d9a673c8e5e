import re
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from qgis.core import QgsApplication

from lidarchange.algorithms.shared.markdown import to_html


def test_every_help_button_opens_a_page_on_this_computer(project):
    for tool in QgsApplication.processingRegistry().providerById("lidarchange").algorithms():
        address = urlparse(tool.create().helpUrl())
        page = Path(url2pathname(address.path))
        text = page.read_text(encoding="utf-8")

        assert address.scheme == "file" and "<h1" in text, tool.name()
        assert not address.fragment or f'id="{address.fragment}"' in text
        assert not re.search(r"\]\(|^\||```", re.sub(r"(?s)<(pre|code)>.*?</\1>", "", text), re.M)
        for link in re.findall(r'(?:href|src)="([^"#:]+\.(?:html|png))', text):
            assert (page.parent / link).exists(), (page.name, link)


def test_markdown_becomes_html_and_its_text_stays_text():
    text = (
        "## A `b` & c\n\nSee **[it](x.md#y)**\n<now>.\n\n1. one\n   more\n2. *two*\n\n"
        "| A | B |\n|---|---|\n| `a\\|b` | |\n\n```sh\na <b>\n\n# c\n```\n![Pic](p.png)"
    )

    assert to_html(text).split("\n<") == [
        '<h2 id="a-b--c">A <code>b</code> &amp; c</h2>',
        'p>See <b><a href="x.html#y">it</a></b> &lt;now&gt;.</p>',
        "ol><li>one more</li><li><i>two</i></li></ol>",
        "table><tr><th>A</th><th>B</th></tr><tr><td><code>a|b</code></td><td></td></tr></table>",
        "pre>a &lt;b&gt;\n\n# c</pre>",
        'p><img src="p.png" alt="Pic"></p>',
    ]
