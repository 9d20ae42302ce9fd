// Reads the code blocks and tables of a page of the manual.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { parseAllDocuments } from "yaml";

export class Page {
  /** @param {string} path below docs */
  constructor(path) {
    this.path = path;
    this.text = readFileSync(new URL(`../../docs/${path}`, import.meta.url), "utf8");
  }

  /** The code blocks in this language, without the indent that they have in a list. @param {string} language */
  blocks(language) {
    const found = [...this.text.matchAll(new RegExp(`^( *)\`\`\`${language}\n(.*?)^\\1\`\`\`$`, "gms"))];
    assert.notEqual(found.length, 0, `${this.path} has no ${language} block`);
    return found.map(([, indent, text]) => text.replaceAll(new RegExp(`^${indent}`, "gm"), ""));
  }

  /** The Kubernetes objects of this kind, in the page's order. @param {string} kind */
  objects(kind) {
    const documents = this.blocks("yaml").flatMap((text) => [...parseAllDocuments(text)]);
    return documents.map((document) => document.toJS()).filter((object) => object.kind === kind);
  }

  /** The cells of each row of the table whose first column has this heading. @param {string} heading */
  table(heading) {
    const table = this.text.split("\n\n").find((paragraph) => paragraph.startsWith(`| ${heading} |`));
    assert.ok(table, `${this.path} has no table of "${heading}"`);
    const rows = table.trim().split("\n").slice(2);
    return rows.map((row) => row.slice(2, -2).split(" | "));
  }
}
