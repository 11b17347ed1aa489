-- Adapts the book to paper. It does nothing to the HTML.
if FORMAT ~= "typst" then
  return {}
end

local STYLE = [[
#set bibliography(style: "chicago-author-date", title: none)
#show table: set text(size: 8pt)
#show table: set par(justify: false)
#set table(inset: (x: 4pt, y: 3pt))
// The template numbers a chapter "1.", and a reference to it would keep the full stop.
#show ref: it => {
  let target = it.element
  if target == none or target.func() != heading or target.level != 1 or target.numbering == none {
    return it
  }
  let number = numbering(target.numbering, ..counter(heading).at(target.location())).trim(".")
  let kind = if number.match(regex("^[0-9]")) == none [Appendix] else [Chapter]
  link(target.location())[#kind~#number]
}
#show figure.where(kind: "quarto-float-tbl"): set block(breakable: true)
// An exercise is set as a theorem, which would be centred and in italics.
#show figure.where(kind: "exercise"): set align(start)
#show figure.where(kind: "exercise"): it => {
  show emph: inner => inner.body
  it
}
#show figure.caption.where(position: top): it => block(sticky: true, it)
// Pandoc writes \boxed as a display inside a box, which would fill the line and get a number.
#show box: it => {
  show math.equation.where(block: true): inner => {
    set text(top-edge: "bounds", bottom-edge: "bounds")
    math.equation(math.display(inner.body))
  }
  it
}
#show terms.item: it => block(breakable: false, spacing: 0.9em)[
  #strong(it.term)
  #block(inset: (left: 1.5em), above: 0.55em, it.description)
]
]]

-- The reference and each paper's page of numbers are for looking things up, on the web only.
local function is_web_only(name)
  return name ~= nil and (name == "reference" or name:match("^replication%-") ~= nil)
end

local function opens_web_page(header)
  return header.level == 1 and is_web_only(header.identifier:match("^sec%-(.*)"))
end

-- For each label on those pages, the page's title.
local titles, title = {}, nil

local function note(el)
  if el.t == "Header" and el.level == 1 then
    title = opens_web_page(el) and pandoc.utils.stringify(el) or nil
  end
  titles[el.identifier] = title
end

local function note_equation(word)
  titles[word.text:match("^{#(eq%-[^}]+)}") or ""] = title
end

-- Quarto marks where each file of the book starts, and where each part does.
local function starts_file(block)
  local first = block.t == "Para" and block.content[1]
  return (first and first.t == "RawInline" and first.text:find("quarto-file-metadata", 1, true))
    or (block.t == "Div" and block.classes:includes("quarto-book-part"))
end

local function leave_out_web_pages(doc)
  local kept, leaving = pandoc.Blocks({}), false
  for _, block in ipairs(doc.blocks) do
    if starts_file(block) then
      leaving = false
    elseif block.t == "Header" and opens_web_page(block) then
      leaving = true
    end
    if not leaving then
      kept:insert(block)
    end
  end
  doc.blocks = kept
  return doc
end

-- A reference to one of those pages names it in words. Other references in its brackets stay.
local function refer_to_the_web(cite)
  local named, others = pandoc.List({}), pandoc.List({})
  for _, citation in ipairs(cite.citations) do
    local page = titles[citation.id:gsub("^%u", string.lower)]
    if not page then
      others:insert(citation)
    elseif not named:includes("“" .. page .. "”") then
      named:insert("“" .. page .. "”")
    end
  end
  if #named > 0 then
    local words = pandoc.Inlines(table.concat(named, " and ") .. " in the web edition")
    return #others == 0 and words or { pandoc.Cite({}, others), pandoc.Str(", ") } .. words
  end
end

return {
  { traverse = "topdown", Header = note, Div = note, FloatRefTarget = note, Str = note_equation },
  {
    Pandoc = leave_out_web_pages,
    Cite = refer_to_the_web,
    Link = function(link)
      if is_web_only(link.target:match("([%w-]+)%.qmd")) then
        return link.content
      end
    end,
    -- The exercises are printed, and their solutions are not.
    Callout = function(callout)
      if pandoc.utils.stringify(callout.title or "") == "Solution" then
        return {}
      end
    end,
  },
  {
    -- Code that the web page folds away is for plots and tables, and is not printed.
    CodeBlock = function(code)
      if code.attributes["code-fold"] == "true" then
        return {}
      end
      -- A line of the page holds 80 characters at 8pt, or 100 at 6.4pt.
      local size = code.text:find(string.rep("[^\n]", 81)) and "6.4pt" or "8pt"
      local opening = "#[#set par(justify: false)\n#show raw: set text(size: " .. size .. ")"
      return { pandoc.RawBlock("typst", opening), code, pandoc.RawBlock("typst", "]") }
    end,
    -- A figure's width is given in pixels of the web page, whose column is the wider.
    Image = function(image)
      local pixels = tonumber(image.attributes.width)
      if pixels then
        image.attributes.width = string.format("%.0f%%", math.min(100, pixels / 7))
        image.attributes.height = nil
        return image
      end
    end,
    -- Columns take the width that their contents need, as on the web page.
    Table = function(tbl)
      for i, spec in ipairs(tbl.colspecs) do
        tbl.colspecs[i] = { spec[1] }
      end
      return tbl
    end,
    -- A folded table is printed, under its title.
    RawBlock = function(raw)
      if raw.format == "html" and raw.text:match("<summary>$") then
        return pandoc.RawBlock("typst", "#block(sticky: true, above: 1.4em)[#set text(weight: 700)")
      elseif raw.format == "html" and raw.text:match("^</summary>") then
        return pandoc.RawBlock("typst", "]")
      end
    end,
    Pandoc = function(doc)
      doc.blocks:insert(1, pandoc.RawBlock("typst", STYLE))
      return doc
    end,
  },
}
