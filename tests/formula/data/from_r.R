# Writes cohort.csv (simulated) and from_r.json, which holds R's model matrices for it.
# Run from this folder: Rscript from_r.R
library(splines)
library(survival)
invisible(Sys.setlocale("LC_COLLATE", "C"))

set.seed(1)
n <- 18
d <- data.frame(
  a = sample(rep(c("F", "M"), n / 2)), b = sample(rep(c("I", "II", "III"), n / 3)),
  g = sample(rep(c(1, 2, 10), n / 3)), ok = sample(rep(c(TRUE, FALSE), n / 2)),
  x = round(runif(n, 20, 80), 1), z = round(rnorm(n), 2), m = round(rexp(n), 2),
  "my col" = 1:n, check.names = FALSE
)
d$m[c(3, 11)] <- NA
write.csv(d, "cohort.csv", row.names = FALSE)

formulas <- c(
  # terms and their coding
  "1", "a*b", "b*a*x", "a:b", "a/b", "b/x", "x:a", "x+x:b", "a+a:b:x", "a:x+a:b", "(a+b)/x",
  "b %in% a", "x %in% a + a", "(a+b+x)^2", "(a+b+x)^3-a:b", "a*b-a", "b:a+a+b", "ok*a", "ok:x",
  "a+b-1", "0+x+b+a", "-1+a:b", "x+x:a-1", "a:x+b+0", "a-1+1", "a+(b-1)", "x+m-m", "ok-1",
  "x+offset(z)", "`my col`*a", "x>50", "(z<0)+a", "!ok",
  # operators
  "I(x^2)+I(-z^2)+I(2^-z)+I(x**2/3)", "I(x%%7)+I(z%/%0.3)+I(-z%%2)", "I(2^3^0.5*z-x-1)",
  "I(m>0.5)", "I(m>0.5|ok)", "I(m>0.5&ok)", "I(!z>0&ok)", "I(ok+ok*2)", "is.na(m)",
  "I(b=='II')+I(a!=\"F\")", "I(g %in% 1:2)+I(b %in% c('I','III'))", "I(ok==T)+I(g==1L)",
  "I(x*1e5)+I(x*100000)+I(x*.0001)+I(x*0.001)+I(x*1.50)+I(x*123456)",
  # numbers
  "log(x)+log(x,2)+log(x,base=3)+log2(x)+log10(x)+log1p(m)", "exp(z)+sqrt(m)+abs(z)",
  "floor(z)+ceiling(z)+round(x)+round(z,1)+round(x,-1)+as.integer(z)",
  "pmin(m,0.5)+pmax(z,m,0)", "pmax(z,m,na.rm=T)", "ifelse(m>0.5,x,z)", "ifelse(z>0,log(z),0)",
  "ifelse(z>0,'up','down')", "ifelse(z>0,ok,NA)", "as.numeric(ok)+as.numeric(factor(b))",
  "I((m-mean(m,na.rm=TRUE))/sd(m,na.rm=TRUE))+I(x>median(x))+I(x>quantile(x,.9))+I(x-min(x))",
  "scale(m)+scale(x,scale=FALSE)+scale(z,center=F)+scale(x,50,10)",
  # factors
  "factor(g)", "as.factor(g):x", "factor(g/4)", "factor(ok)", "factor(g,levels=c(10,1,2))",
  "factor(g,labels=c('u','v','u'))", "factor(b,c('III','II','I'),c('c','b','a'))",
  "relevel(factor(b),'III')", "relevel(factor(g),ref=2)", "relevel(factor(g),ref='10')",
  "I(factor(b,ordered=TRUE)>='II')", "interaction(a,b)", "interaction(a,ok,sep='_',lex.order=TRUE)",
  "cut(x,3)", "cut(x,c(0,40,60,Inf))-1", "cut(z,c(-Inf,0,Inf),right=FALSE)-1",
  "cut(x*100,c(0,4000,6000,10000))-1", "cut(x*100,c(0,4000,10000),dig.lab=5)-1",
  "cut(m,quantile(m,seq(0,1,1/4),na.rm=T),include.lowest=T)-1",
  "cut(g,c(1,2,10),right=F,include.lowest=TRUE)-1", "cut(x,3,labels=c('lo','mid','hi'))",
  "cut(x,4,labels=FALSE)", "cut(x,seq(20,80,length.out=3),labels=1:2)", "cut(g,c(0,1.9999,2,10))-1",
  "strata(g)", "strata(a,b)", "strata(a,ok)-1", "x*strata(a)",
  # bases
  "poly(x,3)", "poly(x,1)", "poly(z,degree=2,raw=TRUE)", "poly(x,2):a", "ns(x,df=3)", "ns(m,4)",
  "ns(x)", "splines::ns(x,knots=c(40,60),Boundary.knots=c(30,70))", "ns(x,3,intercept=TRUE)",
  "ns(x,df=3,Boundary.knots=c(30,70))", "bs(x)", "bs(m,df=5)", "bs(x,knots=50,degree=1)",
  "bs(x,df=5,degree=2,intercept=T)"
)

strings <- function(x) paste0("[", paste(encodeString(x, quote = '"'), collapse = ", "), "]")
numbers <- function(x) paste0("[", paste(sprintf("%.12g", x), collapse = ","), "]")
case <- function(text) {
  formula <- as.formula(paste("~", text))
  frame <- suppressWarnings(model.frame(formula, d))
  X <- model.matrix(formula, frame)
  sprintf(
    '%s: {"names": %s, "rows": %s, "columns": [%s]}', encodeString(text, quote = '"'),
    strings(trimws(colnames(X))), numbers(as.integer(rownames(X)) - 1),
    paste(apply(X, 2, numbers), collapse = ",")
  )
}
writeLines(c("{", paste(sapply(formulas, case), collapse = ",\n"), "}"), "from_r.json")
