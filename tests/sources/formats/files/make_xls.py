"""Makes merged.xls in the current folder. Needs xlwt."""

import xlwt

book = xlwt.Workbook()
sheet = book.add_sheet("deaths")
sheet.write(0, 1, "sex")
sheet.write(0, 2, "x")
sheet.write_merge(1, 2, 1, 1, "M")
sheet.write(3, 1, "F")
for row in (1, 2, 3):
    sheet.write(row, 2, row)
book.save("merged.xls")
