-- Quarto's Markdown extensions for plain pandoc: numbered sections, equations, figures and tables,
-- exercises, callouts and cross-references. Each target gets a data-name such as "Figure 2.1"; the links are
-- completed in pages.py, once every page has been converted.

local NAMES = { sec = "Section", eq = "Equation", fig = "Figure", tbl = "Table", exr = "Exercise" }
local NBSP = "\u{a0}"
local chapter, chapter_word = "", ""
local counts, sections = {}, {}

local function kind_of(id)
  local kind = id:match("^(%a+)%-")
  return NAMES[kind] and kind
end

local function next_number(kind)
  counts[kind] = (counts[kind] or 0) + 1
  return (chapter ~= "" and chapter .. "." or "") .. counts[kind]
end

local function html(text)
  return pandoc.RawBlock("html", text)
end

local function header(el)
  if chapter == "" or el.level > 3 or el.classes:includes("unnumbered") then
    el.attributes["data-name"] = pandoc.utils.stringify(el)
    return el
  end
  local number = chapter
  sections[el.level] = (sections[el.level] or 0) + 1
  sections[el.level + 1] = 0
  for level = 2, el.level do
    number = number .. "." .. (sections[level] or 0)
  end
  el.attributes["data-name"] = (el.level == 1 and chapter_word or NAMES.sec) .. NBSP .. number
  el.content = { pandoc.Span(number, { class = "header-section-number" }), pandoc.Space() }
    .. el.content
  return el
end

-- "$$ ... $$ {#eq-name}" arrives as display maths followed by a word.
local function equations(inlines)
  local i = 1
  while i < #inlines do
    local el = inlines[i]
    if el.t == "Math" and el.mathtype == "DisplayMath" then
      local last = (inlines[i + 1].t == "Space" or inlines[i + 1].t == "SoftBreak") and i + 2 or i + 1
      local word = inlines[last]
      local id = word and word.t == "Str" and word.text:match("^{#(eq%-[^}]+)}$")
      if id then
        local number = next_number("eq")
        el.text = el.text .. " \\tag{" .. number .. "}"
        inlines[i] = pandoc.Span(el, { id = id, ["data-name"] = NAMES.eq .. NBSP .. number })
        for _ = i + 1, last do
          inlines:remove(i + 1)
        end
      end
    end
    i = i + 1
  end
  return inlines
end

local function float(id, content, caption)
  local kind = kind_of(id)
  local name = NAMES[kind] .. NBSP .. next_number(kind)
  local legend = pandoc.Blocks({
    html("<figcaption>"),
    pandoc.Plain({ pandoc.Span(name, { class = "float-name" }), pandoc.Space() } .. caption),
    html("</figcaption>"),
  })
  content = pandoc.Blocks(content)
  local body = kind == "tbl" and legend .. content or content .. legend
  body:insert(1, html("<figure>"))
  body:insert(html("</figure>"))
  return pandoc.Div(body, { id = id, class = "float-" .. kind, ["data-name"] = name })
end

local function callout(el, kind)
  local title = pandoc.Inlines((kind:gsub("^%l", string.upper)))
  if el.attributes.title then
    title = pandoc.utils.blocks_to_inlines(pandoc.read(el.attributes.title).blocks)
  elseif el.content[1] and el.content[1].t == "Header" then
    title = el.content:remove(1).content
  end
  local collapse = el.attributes.collapse
  local box, head = "div", "div"
  if collapse then
    box, head = "details", "summary"
  end
  local opening = '<%s class="callout callout-%s"%s><%s class="callout-title">'
  return pandoc.Div({
    html(opening:format(box, kind, collapse == "false" and " open" or "", head)),
    pandoc.Plain(title),
    html("</" .. head .. ">"),
    pandoc.Div(el.content, { class = "callout-body" }),
    html("</" .. box .. ">"),
  }, { id = el.identifier })
end

-- As in Quarto, a first heading is the exercise's title, and its name opens the first paragraph.
local function exercise(el)
  local name = NAMES.exr .. NBSP .. next_number("exr")
  local title = pandoc.Inlines(name)
  if el.content[1].t == "Header" then
    title:extend(pandoc.Inlines(" (") .. el.content:remove(1).content .. pandoc.Inlines(")"))
  end
  if el.content[1].t ~= "Para" then
    el.content:insert(1, pandoc.Para({}))
  end
  local opening = pandoc.Span(pandoc.Strong(title), { class = "theorem-title" })
  el.content[1] = pandoc.Para({ opening, pandoc.Space() } .. el.content[1].content)
  return pandoc.Div(el.content, { id = el.identifier, class = "theorem exercise", ["data-name"] = name })
end

local function containers(el)
  if kind_of(el.identifier) == "exr" then
    return exercise(el)
  end
  local format = el.attributes["when-format"]
  if format and (format == "html") == el.classes:includes("content-hidden") then
    return {}
  end
  for _, class in ipairs(el.classes) do
    local kind = class:match("^callout%-(%a+)$")
    if kind then
      return callout(el, kind)
    end
  end
end

local function float_div(el)
  local kind = kind_of(el.identifier)
  if kind == "fig" or kind == "tbl" then
    local caption = pandoc.utils.blocks_to_inlines({ el.content:remove() })
    return float(el.identifier, el.content, caption)
  end
end

local function float_figure(el)
  if kind_of(el.identifier) == "fig" then
    return float(el.identifier, el.content, pandoc.utils.blocks_to_inlines(el.caption.long))
  end
end

local function float_table(el)
  local id = el.identifier
  if kind_of(id) == "tbl" then
    local caption = pandoc.utils.blocks_to_inlines(el.caption.long)
    el.identifier, el.caption = "", pandoc.Caption()
    return float(id, { el }, caption)
  end
end

local function image(el)
  if el.attributes["fig-alt"] then
    el.attributes.alt, el.attributes["fig-alt"] = el.attributes["fig-alt"], nil
    return el
  end
end

local function reference(el)
  local links = pandoc.Inlines({})
  for i, citation in ipairs(el.citations) do
    local id = citation.id:gsub("^%u", string.lower)
    if not kind_of(id) then
      return nil
    end
    if i > 1 then
      links:extend({ pandoc.Str(","), pandoc.Space() })
    end
    local bare = citation.mode == "SuppressAuthor" or #citation.prefix > 0
    local text = #citation.prefix > 0 and citation.prefix .. { pandoc.Str(NBSP) } or {}
    links:insert(pandoc.Link(text, "#" .. id, "", { class = "quarto-xref" .. (bare and " bare" or "") }))
  end
  return links
end

function Pandoc(doc)
  chapter = pandoc.utils.stringify(doc.meta["chapter-number"] or "")
  chapter_word = chapter:match("%a") and "Appendix" or "Chapter"
  -- Callouts go first, so that their titles are not numbered as sections.
  return doc
    :walk({ Div = containers })
    :walk({ Header = header, Inlines = equations, Image = image, Cite = reference })
    :walk({ Div = float_div, Figure = float_figure, Table = float_table })
end
