\name{read_table}
\alias{read_table}
\title{Read a Table as the Command Line Does}
\description{
Reads a CSV, TSV, whitespace-separated, xlsx or Parquet file. The format is found from the content.
An option is needed only where a file can be read in two ways, and the error then names it.
}
\usage{
read_table(path, sep = NULL, decimal = NULL, encoding = NULL, header_row = NULL,
           sheet = NULL, na_values = NULL, default_na = TRUE, text = character())
}
\arguments{
\item{path}{The file. Text may be compressed.}
\item{sep}{One character, \code{"tab"} or \code{"whitespace"}.}
\item{decimal}{The decimal mark.}
\item{encoding}{Of a text file, such as \code{"cp1250"}.}
\item{header_row}{The line of the column names, from 1. 0 means that there are none.}
\item{sheet}{The worksheet's name, or its number from 1.}
\item{na_values}{Further spellings of a missing value.}
\item{default_na}{\code{FALSE} makes only blanks and \code{na_values} missing.}
\item{text}{Names of columns to keep as text, whatever they look like.}
}
\value{A data frame, with its names as written. Whatever was assumed is shown as a message.}
\examples{
\dontshow{if (localko_available()) withAutoprint(\{}
path <- tempfile(fileext = ".csv")
writeLines(c("dose (mg);arm", "1,5;a", "2,25;b"), path)
read_table(path)
\dontshow{\})}
}
